data:
  download:
    base_url: http://127.0.0.1:34015
    cache: cache
  end: '2012-01-08'
  source: ghcn
  start: '2011-12-25'
indices:
- above: 3
  by: all
  name: warm
  statistic: count
inference:
  hyperparameters: integrate
  method: rbmc
mesh:
  nodes: 40
model:
  covariates:
  - elevation
  noise:
  - site
  - surface
  terms:
  - site
  - surface
  type: '102'
name: noisy
optimizer:
  gradients: probes
plots:
  dpi: 30
prediction:
  gaps: true
  grid:
    elevation: builtin
    format: geotiff
    step: 2
  samples: 8
summaries:
  by: day
  regions:
  - file: county.geojson
    name: name
  samples: 8
