"""Precision, padding, chunks, threads, devices and random streams. Knows no statistics."""
