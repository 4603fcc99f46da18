"""Batches, compiled code, precision, devices and random streams. It knows no statistics."""
