"""The NetCDF files that the stages write and read, one module for each."""
