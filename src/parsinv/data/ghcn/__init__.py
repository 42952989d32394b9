"""NOAA's Global Historical Climatology Network, daily (Menne et al. 2012)."""
