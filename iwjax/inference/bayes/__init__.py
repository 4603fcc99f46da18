"""Bayesian estimation: by quadrature, by Lindley's approximation, and by MCMC."""
