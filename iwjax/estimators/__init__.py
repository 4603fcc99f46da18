"""Each method as objective, start and solver; `fit` and its result."""
