"""The Laplace approximation, for every family but the Gaussian.

`mode` and `gradient` work on any `Latent`: the factored one of `inference.direct`, or that of
`spread`, which runs on the solvers and on all ranks.
"""
