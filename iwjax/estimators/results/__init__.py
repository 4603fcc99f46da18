"""The results of `fit` and `regress`: their numbers, their messages and their tables."""
