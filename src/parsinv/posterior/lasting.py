"""What the lasting terms add to a prediction."""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.kernel import kernel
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

    def add_variance(self, design: Design, slots: Array, cross: Array, form: Array) -> None:
        """Adds e's variance, and twice its covariance with the field, to each row's `form` in its
        weights. `slots` are a row's corners and sides in `cross`, which is (step, slot).
        """
        unknowns, upper, time = self.unknowns, self.covariance, design.time
        rows = unknowns.on_sites, design.site.astype(np.int64), _plain(design.factors, float)
        entries = upper.indptr.astype(np.int64), upper.indices, upper.data
        _add_own(*rows, unknowns.starts, slots := _plain(slots, np.int64), *entries, form)
        when = _plain(time.index, np.int64), _plain(time.weights, float)
        _add_crossed(*rows, slot_starts(unknowns), slots, *when, np.ascontiguousarray(cross), form)


def _plain(values: Array, dtype: type) -> Array:
    """Of one type and layout, so that the kernels are compiled once."""
    return np.array(values, dtype, order="C")


@kernel
def _add_crossed(
    on_sites: Array,
    site: Array,
    factors: Array,
    starts: Array,
    slots: Array,
    steps: Array,
    shares: Array,
    cross: Array,
    form: Array,
) -> None:
    """A site's term is the same at all corners, and their weights sum to 1."""
    for r in range(len(site)):
        for side in range(2):
            for k in range(len(starts) if shares[r, side] != 0 else 0):
                by, step = 2 * shares[r, side] * factors[r, k], steps[r, side]
                if not on_sites[k]:
                    for c in range(6):
                        form[r, c] += by * cross[step, starts[k] + slots[r, c]]
                elif site[r] >= 0:
                    for c in range(6):
                        form[r, c] += by * cross[step, starts[k] + site[r]] * (1 + c // 3)


@kernel
def _add_own(
    on_sites: Array,
    site: Array,
    factors: Array,
    starts: Array,
    slots: Array,
    indptr: Array,
    indices: Array,
    values: Array,
    form: Array,
) -> None:
    """Rows with the same unknowns should follow each other, to share their block."""
    count = len(on_sites)
    block, index = np.zeros((count, count, 6)), np.full((count, 3), -2)
    for r in range(len(site)):
        same = True
        for k in range(count):
            for c in range(3):
                own = site[r] if on_sites[k] else slots[r, c]
                unknown = starts[k] + own if own >= 0 else -1
                same, index[k, c] = same and index[k, c] == unknown, unknown
        if not same:
            _gather(index, indptr, indices, values, block)
        for k in range(count):
            for m in range(k, count if index[k, 0] >= 0 else 0):
                by = factors[r, k] * factors[r, m] * (1 + (m > k))
                for c in range(6):
                    form[r, c] += by * block[k, m, c]


@kernel
def _gather(index: Array, indptr: Array, indices: Array, values: Array, block: Array) -> None:
    """For each pair of components, its form from their unknowns at the corners. -1 is none."""
    block[:] = 0
    for k in range(len(index)):
        for m in range(k, len(index)):
            for a in range(3 if index[k, 0] >= 0 and index[m, 0] >= 0 else 0):
                for b in range(3):
                    row, column = min(index[k, a], index[m, b]), max(index[k, a], index[m, b])
                    low, high = indptr[row], indptr[row + 1]
                    while low < high:
                        middle = (low + high) // 2
                        low, high = (
                            (middle + 1, high) if indices[middle] < column else (low, middle)
                        )
                    if low < indptr[row + 1] and indices[low] == column:
                        block[k, m, a if a == b else 6 - a - b] += values[low]
