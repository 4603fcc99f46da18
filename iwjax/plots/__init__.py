"""Plots. The public part is `plot`, known to users as `iwjax.plot`."""
