name: guessed   # results go to results/<name>/

data:
  source: table
  files: [spatial.csv]
  columns:
    value: value
    time: []                  # guess: none, so the study is purely spatial
    x: x                      # guess
    y: y                      # guess
  # units: ""                 # for labels; the file states none
  # transform: log            # or sqrt, for skewed amounts

# Everything below is optional, and its defaults follow from the data.

mesh:
  # max_edge: 200             # km for lon/lat data, else the data's units

model:
  terms: [surface]            # the spatial random field; add surface2 for fine detail
  type: none                  # no space-time field
  # covariates: []            # derived: northing, easting, annual, time, coast
  # formula: "s(depth) + factor(gear) + (1 | vessel)"  # as in R, in place of covariates
  between_nodes: true         # sds include what the mesh loses between its nodes
  # anisotropy: true          # ranges that depend on direction
  # priors:
  #   surface_range: {below: 200, probability: 0.05}
  #   surface_sd: {above: 20, probability: 0.05}
  # fixed: {noise_sd: 0.5}

inference:
  method: auto                # the quickest way to the accuracy below
  hyperparameters: integrate  # results include their uncertainty; or mode
  # accuracy: 0.01            # of each sd, relative
  # memory_gb: 2              # for each rank

checks:
  suspects: true              # suspects.csv: spikes, steps, wrong units and places

prediction:
  # grid: {}                  # grid.nc and its map
  # targets: targets.csv      # predictions.nc


# total: {cells: cells.csv, area: 1}   # total.csv: the sum over those cells, as for a survey

# validation: {withhold: stations, fraction: 0.1}
