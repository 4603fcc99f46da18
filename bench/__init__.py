"""Benchmarks: each figure is a ratio to a fair peer, timed in the same run. Run `python -m bench`."""
