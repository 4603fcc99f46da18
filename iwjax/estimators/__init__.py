"""Estimation: the methods, their solvers, `fit` and `regress`, and the results that they return."""
