data:
  columns:
    x: x
    y: y
  files:
  - hurdle.csv
  source: table
  units: "kg/m\xB2"
inference:
  hyperparameters: integrate
mesh:
  at_sites: false
  max_edge: 2.5
model:
  barrier: cape.geojson
  family: delta_gamma
  formula: s(depth, k = 5) + (1 | gear) + rw(1)
  presence:
    formula: depth
    share_range: false
    type: none
  share_range: true
  terms:
  - surface
  type: independent
name: hurdle
plots:
  dpi: 30
prediction:
  targets: hurdle-targets.csv
total:
  area_units: "m\xB2"
  by: stratum
  cells: cells.csv
  centre: true
  samples: 20
validation:
  withhold: values
