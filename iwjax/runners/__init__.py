"""Where studies and grids compute: on threads, on local worker processes or on a Dask cluster."""
