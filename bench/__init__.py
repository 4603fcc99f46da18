"""Benchmarks: ratios to fair peers, timed in the same run. Run `python -m bench`."""
