"""The covariances within groups of rows, for a block tridiagonal precision.

With G_t the response of level t to the next, Σ_tt' = -G_t Σ_(t+1)t' for t < t'. So one sweep
backwards carries each row's covariance with the present level, until that has died away.
"""

import numpy as np

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.operators.dissection import Cholesky, Dissection

_NEGLIGIBLE = 1e-11
"""A covariance that has fallen to this share is dropped. Users divide by 1 - leverage."""


def within_groups(
    dissection: Dissection, factor: Cholesky, rows: Sparse, group: Array
) -> list[Array]:
    """For each group, the block of rows Σ rowsᵀ. The `dissection` takes a level at a time. Each of
    the `rows` touches one level, and they come in the order of those.
    """
    fronts, sizes = dissection.fronts, np.bincount(group)
    first = np.minimum.reduceat(rows.indices, rows.indptr[:-1])
    starts = np.r_[np.searchsorted(first, [front.own.start for front in fronts]), len(group)]
    place = np.argsort(np.argsort(group, kind="stable")) - (np.cumsum(sizes) - sizes)[group]
    offsets = np.cumsum(np.r_[0, sizes**2])
    flat, variance, carried = np.zeros(offsets[-1]), np.zeros((0, 0)), np.zeros((0, 0))
    for level in reversed(range(len(fronts))):
        front, (root, gain) = fronts[level], factor.blocks[level]
        response, rim = -root.T @ gain, front.rim - front.own.stop
        variance = root.T @ root + response @ variance[np.ix_(rim, rim)] @ response.T
        here = rows[starts[level] : starts[level + 1], front.own]
        carried = np.vstack([here @ variance, carried[:, rim] @ response.T])
        own = starts[level] + np.arange(here.shape[0])
        i, j = np.nonzero(group[own, None] == group[starts[level] :][: len(carried)])
        values, g = (here @ carried.T)[i, j], group[own[i]]
        i, j = place[own[i]], place[starts[level] + j]
        flat[offsets[g] + i * sizes[g] + j] = flat[offsets[g] + j * sizes[g] + i] = values
        lasting = abs(carried).max(axis=1) > _NEGLIGIBLE * variance.diagonal().min()
        carried = carried[: np.flatnonzero(lasting).max(initial=-1) + 1]
    return [x.reshape(n, n) for x, n in zip(np.split(flat, offsets[1:-1]), sizes, strict=True)]
