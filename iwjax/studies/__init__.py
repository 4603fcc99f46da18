"""Simulation studies: their design, their execution, their stored results and their summary."""
