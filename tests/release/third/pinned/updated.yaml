data:
  columns:
    x: x
    y: y
  files:
  - updated.csv
  source: table
inference:
  method: auto
mesh:
  at_sites: false
  max_edge: 4
model:
  fixed:
    noise_sd: 0.4
    range_space: 7
    range_time: 2
    sigma: 1
  type: '102'
name: updated
plots:
  dpi: 30
