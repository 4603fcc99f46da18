"""netCDF files, and what the CF conventions say of their missing values and their dates."""
