data:
  columns:
    time: []
    x: x
    y: y
  files:
  - spatial.csv
  rasters:
    slope: slope.nc
  source: table
mesh:
  at_sites: false
  max_edge: 2
model:
  anisotropy: true
  between_nodes: true
name: spatial
plots:
  dpi: 30
