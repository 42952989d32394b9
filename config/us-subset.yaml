# One year of 100 US stations, as in the paper's comparison with R-INLA.
# The year and the station list are downloaded from NOAA once.
name: us-subset
data:
  source: ghcn
  element: TMAX
  start: 2012-01-01
  end: 2012-12-31
  country: US
  bbox: [-130, 23, -60, 50]
  min_days_per_year: 201
  max_stations: 100
mesh:
  nodes: 120
