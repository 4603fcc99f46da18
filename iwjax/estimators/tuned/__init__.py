"""Tuned solvers of the likelihood, each declared for the families that it serves."""
