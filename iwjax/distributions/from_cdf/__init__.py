"""Families known by their CDF alone, and starting values for any family."""
