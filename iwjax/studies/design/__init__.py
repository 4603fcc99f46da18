"""What to simulate: the keys of a study, read and checked."""
