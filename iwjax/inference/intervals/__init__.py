"""Confidence intervals: `confint`, its methods, and the searches along the likelihood."""
