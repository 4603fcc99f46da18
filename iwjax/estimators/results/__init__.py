"""`Fit`, and its wording and tables."""
