"""One problem's root or minimum, and its implicit derivative. Knows no statistics."""
