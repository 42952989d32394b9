# The paper's simulated example: 1,620 sites on a sphere, 162 nodes and 100 time steps.
name: simulation
data:
  source: simulated
model:
  type: "121"
  covariates: [time]
  priors:
    range_space: {below: 1, probability: 0.01}
    range_time: {below: 1, probability: 0.01}
    sigma: {above: 1, probability: 0.01}
    noise_sd: {above: 1, probability: 0.01}
plots:
  days: [10, 25, 50, 100]
