"""Forecasts of the failures among the units that are still running."""
