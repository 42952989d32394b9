# A year of daily rain over the contiguous US. PRCP brings the censored family and model 102.
# The year and the station list are downloaded from NOAA once.
name: us-rain
data:
  source: ghcn
  element: PRCP
  start: 2012-01-01
  end: 2012-12-31
  country: US
  bbox: [-130, 23, -60, 50]
  min_days_per_year: 301
  max_stations: 1000
mesh:
  nodes: 900
plots:
  days: [2012-01-21, 2012-04-15, 2012-08-30, 2012-10-29]
prediction:
  grid: {elevation: builtin}
