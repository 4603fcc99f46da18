"""From finished blocks to figures, data frames and tables."""
