"""All observations at once, with their rows of the design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsinv.backends.responses import Responses
from parsinv.backends.source import Source
from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.parallel import Team
from parsinv.model.meshes.projection import Interpolation


@dataclass(frozen=True)
class Assembled:
    """Observation r is at `site[r]` and has the knots `when`. `rows` takes all unknowns to the
    linear predictors. `covariates` are in the regression's basis, and `start` is least squares.
    A Gaussian value's precision is τ times its `weight`.
    """

    site: Array
    when: Interpolation
    rows: Interpolation
    covariates: Array
    responses: Responses
    start: Array
    weight: Array

    @cached_property
    def matrix(self) -> Sparse:
        return self.rows.matrix(len(self.start))

    @cached_property
    def transposed(self) -> Sparse:
        return self.matrix.T.tocsr()


def read_design(source: Source) -> Assembled:
    batch = source.read.whole()
    design, knots, nodes = source.design(batch), source.field_steps, len(source.mesh.nodes)
    latent = design.on_latent(knots, nodes, unknowns := source.unknowns)
    first = knots * nodes + (unknowns.size if unknowns else 0)
    covariates = design.covariates @ source.regression.basis
    effects = np.broadcast_to(first + np.arange(covariates.shape[1]), covariates.shape)
    rows = Interpolation(
        np.hstack([latent.index, effects]), np.hstack([latent.weights, covariates])
    )
    seen = Responses.of(source.model.likelihood, batch, Team(), np.ones(len(batch.value)))
    start = np.r_[np.zeros(first), -source.effect_mean]
    return Assembled(design.site, design.time, rows, covariates, seen, start, batch.weights)
