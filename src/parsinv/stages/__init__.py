"""One module for each rule: read NetCDF, call the library, write NetCDF."""
