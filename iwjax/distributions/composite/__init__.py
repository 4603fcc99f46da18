"""Families that are made of families."""
