"""What the lasting terms add to a prediction."""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.kernel import kernel
from parsinv.model.meshes.projection import Interpolation
from parsinv.model.terms.unknowns import Unknowns
from parsinv.posterior.design import Design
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

    def variance(self, design: Design, on_mesh: Interpolation, cross: Array) -> Array:
        """What e adds to each row's variance: its own, and twice its covariance with the field.

        `on_mesh` sums a surface's slots of `cross`, which is (step, slot).
        """
        unknowns, upper, space, time = self.unknowns, self.covariance, design.space, design.time
        on_sites, site = unknowns.on_sites, design.site.astype(np.int64)
        rows = on_sites, site, np.ascontiguousarray(design.factors)
        entries = upper.indptr.astype(np.int64), upper.indices, upper.data
        own = _forms(*rows, unknowns.starts, *_plain(space), *entries)
        where = slot_starts(unknowns), *_plain(on_mesh), *_plain(time)
        return own + 2 * _crossed(*rows, *where, np.ascontiguousarray(cross))


def _plain(rows: Interpolation) -> tuple[Array, Array]:
    """Of one type and layout, so that the kernels are compiled once."""
    return np.array(rows.index, np.int64, order="C"), np.array(rows.weights, float, order="C")


@kernel
def _crossed(
    on_sites: Array,
    site: Array,
    factors: Array,
    starts: Array,
    slots: Array,
    weights: Array,
    steps: Array,
    shares: Array,
    cross: Array,
) -> Array:
    out = np.zeros(len(site))
    for r in range(len(site)):
        for side in range(2):
            for k in range(len(starts) if shares[r, side] != 0 else 0):
                total, step = 0.0, steps[r, side]
                if not on_sites[k]:
                    for c in range(slots.shape[1]):
                        total += weights[r, c] * cross[step, starts[k] + slots[r, c]]
                elif site[r] >= 0:
                    total = cross[step, starts[k] + site[r]]
                out[r] += shares[r, side] * factors[r, k] * total
    return out


@kernel
def _forms(
    on_sites: Array,
    site: Array,
    factors: Array,
    starts: Array,
    corners: Array,
    weights: Array,
    indptr: Array,
    indices: Array,
    values: Array,
) -> Array:
    """Rows with the same unknowns should follow each other, to share their block."""
    out, size = np.zeros(len(site)), 3 * len(on_sites) - 2 * on_sites.sum()
    block, index, row = np.zeros((size, size)), np.full(size, -1), np.zeros(size)
    for r in range(len(site)):
        same, a = True, 0
        for k in range(len(on_sites)):
            for c in range(1 if on_sites[k] else 3):
                unknown = starts[k] + (max(site[r], 0) if on_sites[k] else corners[r, c])
                row[a] = factors[r, k] * (1.0 * (site[r] >= 0) if on_sites[k] else weights[r, c])
                same, index[a] = same and index[a] == unknown, unknown
                a += 1
        if not same:
            order = np.argsort(index)
            block[:] = 0
            for a in range(size):
                p, stop = indptr[index[order[a]]], indptr[index[order[a]] + 1]
                for b in range(a, size):
                    while p < stop and indices[p] < index[order[b]]:
                        p += 1
                    if p < stop and indices[p] == index[order[b]]:
                        block[order[a], order[b]] = block[order[b], order[a]] = values[p]
        for a in range(size):
            if row[a] != 0:
                total = 0.0
                for b in range(size):
                    total += block[a, b] * row[b]
                out[r] += row[a] * total
    return out
