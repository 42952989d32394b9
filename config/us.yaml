# The paper's full study: daily maximum temperature in the contiguous US, 2011 to 2022.
# The years and the station list are downloaded from NOAA once.
name: us
data:
  source: ghcn
  element: TMAX
  start: 2011-01-01
  end: 2022-12-31
  country: US
  bbox: [-130, 23, -60, 50]
  min_days_per_year: 201
mesh:
  nodes: 926
model:
  type: "121"
  covariates: [elevation, northing, annual]
plots:
  days: [2011-01-21, 2011-01-22, 2011-12-31, 2022-12-31]
