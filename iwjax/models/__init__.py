"""Models, one a file: what is estimated, what is known, and how the data arise."""
