"""Intervals, resampling, tests, model comparison and Bayes."""
