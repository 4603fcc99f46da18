"""Solvers that are each written for one likelihood. `estimators.solving` says which serves when."""
