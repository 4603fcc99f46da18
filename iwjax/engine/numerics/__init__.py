"""Logarithms, loops, sorting and random numbers that vectorise on a CPU."""
