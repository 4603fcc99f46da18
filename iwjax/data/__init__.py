"""Samples: how users' arrays become one, what is computed from one, and the bundled data sets."""
