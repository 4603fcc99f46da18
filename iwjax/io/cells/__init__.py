"""What the text of a cell, a column or a heading means."""
