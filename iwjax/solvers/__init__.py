"""Finds one problem's root or minimum, and its implicit derivative. It knows no statistics."""
