"""What the lasting terms add to a prediction."""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.kernel import kernel
from parsinv.model.meshes.projection import Interpolation
from parsinv.model.terms.unknowns import Unknowns
from parsinv.posterior.slots import slot_starts


@dataclass(frozen=True)
class LastingPosterior:
    """v = mean - Σ_j loading[j] (β_j - effect_mean[j]) + e, with e independent of β.

    `covariance` holds the upper triangle of e's, for the unknowns that share a face.
    """

    unknowns: Unknowns
    mean: Array
    loading: Array
    covariance: Sparse

    def variance(self, rows: Interpolation) -> Array:
        """Of e, in each of `Unknowns.rows`."""
        upper = self.covariance
        return _forms(rows.index, rows.weights, upper.indptr, upper.indices, upper.data)

    def cross_slots(self, on_mesh: Interpolation, site: Array, factors: Array) -> Interpolation:
        """How the slots of one time step sum to Cov(field, lasting terms) at some places.

        `on_mesh` does that for a single surface; `site` and `factors` are as in `Unknowns.rows`.
        """
        return self.unknowns.spread(on_mesh, site, factors, slot_starts(self.unknowns))


@kernel
def _forms(index: Array, weights: Array, indptr: Array, indices: Array, values: Array) -> Array:
    """Rows with the same unknowns should follow each other, to share their block."""
    out, size = np.zeros(len(index)), index.shape[1]
    block, last = np.zeros((size, size)), np.full(size, -1)
    for r in range(len(index)):
        same = True
        for a in range(size):
            same, last[a] = same and last[a] == index[r, a], index[r, a]
        if not same:
            order = np.argsort(last)
            block[:] = 0
            for a in range(size):
                p, stop = indptr[last[order[a]]], indptr[last[order[a]] + 1]
                for b in range(a, size):
                    while p < stop and indices[p] < last[order[b]]:
                        p += 1
                    if p < stop and indices[p] == last[order[b]]:
                        block[order[a], order[b]] = block[order[b], order[a]] = values[p]
        for a in range(size):
            if weights[r, a] != 0:
                total = 0.0
                for b in range(size):
                    total += block[a, b] * weights[r, b]
                out[r] += weights[r, a] * total
    return out
