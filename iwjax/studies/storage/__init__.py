"""The folder in which a study keeps its design and its finished blocks."""
