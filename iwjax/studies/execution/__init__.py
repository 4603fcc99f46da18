"""The threads and processes that compute blocks on this machine."""
