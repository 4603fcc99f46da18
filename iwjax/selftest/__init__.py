"""The main jobs, run on a user's device and held to the CPU's results."""
