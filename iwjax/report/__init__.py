"""Plots and the HTML report. The public part is `plot`, known to users as `iwjax.plot`."""
