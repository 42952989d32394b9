"""All observations at once, with their rows of the design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsinv.base.arrays import Array, Sparse
from parsinv.inference.problem import Source
from parsinv.model.meshes.projection import Interpolation


@dataclass(frozen=True)
class Design:
    """Observation r is at `site[r]` and has the knots `when`. `rows` takes all unknowns to the
    linear predictors, less least squares. `covariates` are in the regression's basis.
    """

    site: Array
    when: Interpolation
    rows: Interpolation
    covariates: Array
    residual: Array

    @cached_property
    def matrix(self) -> Sparse:
        return self.rows.matrix(int(self.rows.index.max()) + 1)


def read_design(source: Source) -> Design:
    batches = list(source.read.batches())
    time = np.concatenate([batch.time_index for batch in batches])
    site = np.concatenate([batch.site_index for batch in batches])
    mixed = source.regression.mixing @ np.hstack([batch.stack for batch in batches])
    nodes, located = len(source.mesh.nodes), source.time_mesh.locate(source.times)
    when = Interpolation(located.index[time], located.weights[time])
    where = Interpolation(source.sites.index[site], source.sites.weights[site])
    index = [when.index[:, [side]] * nodes + where.index for side in range(2)]
    weights = [when.weights[:, [side]] * where.weights for side in range(2)]
    first = nodes * source.time_mesh.count
    if (found := source.components) and (unknowns := source.unknowns):
        own = unknowns.rows(where, site, (found.profiles[:, time] * found.weights[:, site]).T)
        index, weights = [*index, first + own.index], [*weights, own.weights]
        first += unknowns.size
    covariates = mixed[1:].T
    index.append(np.broadcast_to(first + np.arange(len(mixed) - 1), covariates.shape))
    rows = Interpolation(np.hstack(index), np.hstack([*weights, covariates]))
    return Design(site, when, rows, covariates, mixed[0])
