"""Models: what is estimated, what is known, and how the data arise."""
