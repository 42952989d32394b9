# The stations and years of us.yaml, with lasting terms and aligned days: the better predictor.
# The years and the station list are downloaded from NOAA once.
name: us-climate
data:
  source: ghcn
  element: TMAX
  start: 2011-01-01
  end: 2022-12-31
  country: US
  bbox: [-130, 23, -60, 50]
  min_days_per_year: 201
  align_days: true
mesh:
  nodes: 926
model:
  terms: climate
  noise: climate
inference:
  hyperparameters: integrate
plots:
  days: [2011-01-21, 2011-01-22, 2011-12-31, 2022-12-31]
prediction:
  grid: {elevation: builtin}
