"""A fit for every cell of a labelled array or a netCDF file."""
