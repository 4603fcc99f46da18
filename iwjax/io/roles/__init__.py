"""Which column plays which role, and the reading of each column in its role."""
