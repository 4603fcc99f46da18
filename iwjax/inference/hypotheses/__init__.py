"""Tests of hypotheses, checks of fit, and the choice between models."""
