"""Samples, censoring schemes, drawing, and the bundled data sets."""
