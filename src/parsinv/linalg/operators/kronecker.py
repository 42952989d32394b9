"""Space-time precision matrices, applied through their Kronecker terms and never assembled.

Fields are stacks of shape (count, time, node), of which each rank holds its own time steps.
A matrix in time with bandwidth b is stored by rows: `band[t, b + lag]` is its entry (t, t + lag).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.kernel import kernel
from parsinv.linalg.rows import Rows

_TILE = 32


def band_to_sparse(band: Array) -> Sparse:
    steps, width = band.shape
    rows, lags = np.nonzero(band)
    return sp.csr_array((band[rows, lags], (rows, rows + lags - width // 2)), (steps, steps))


def sparse_to_band(matrix: Sparse, bandwidth: int) -> Array:
    entries = sp.coo_array(matrix)
    band = np.zeros((matrix.shape[0], 2 * bandwidth + 1))
    np.add.at(band, (entries.row, entries.col - entries.row + bandwidth), entries.data)
    return band


@dataclass(frozen=True)
class KroneckerSum:
    """Σ_m time[m] ⊗ space[m], with `time` of shape (m, all time steps, 2b + 1)."""

    time: Array
    space: tuple[Sparse, ...]

    @property
    def bandwidth(self) -> int:
        return int(self.time.shape[2]) // 2

    @property
    def nodes(self) -> int:
        return int(self.space[0].shape[0])

    def combine(self, weights: Array) -> Sparse:
        """Σ_m weights[m] space[m]."""
        zero = sp.csr_array((self.nodes, self.nodes))
        return sum((w * matrix for w, matrix in zip(weights, self.space, strict=True) if w), zero)

    @cached_property
    def _stacked(self) -> tuple[Array, Array, Array]:
        stacked = sp.vstack(self.space, format="csr")
        return stacked.indptr.astype(np.uint32), stacked.indices.astype(np.uint32), stacked.data

    def apply(self, rows: Rows, x: Array, halo: tuple[Array, Array] | None = None) -> Array:
        before, after = halo or rows.halo(x, self.bandwidth)
        out = np.empty(x.shape)
        time = np.ascontiguousarray(self.time[:, rows.own].transpose(0, 2, 1))
        _apply_terms(time, *self._stacked, np.ascontiguousarray(x), before, after, out)
        return out


@dataclass(frozen=True)
class DataBlocks:
    """AᵀA for observations that each touch one triangle and at most two time steps.

    Every block is symmetric and stored as its diagonal followed by its values on `edges`.
    `values` is (lags, own time steps, nodes + edges), for lag 0 alone or for lags -1, 0 and 1.
    The Kronecker product `weight` ⊗ `mean` approximates the whole matrix.
    """

    edges: Array
    values: Array
    weight: Array
    mean: Array

    def block(self, values: Array) -> Sparse:
        nodes = len(values) - len(self.edges)
        upper = sp.coo_array((values[nodes:], tuple(self.edges.T)), (nodes, nodes))
        return sp.csr_array(upper + upper.T + sp.diags_array(values[:nodes]))


@dataclass(frozen=True)
class SpaceTimeMatrix:
    """Q = prior + precision · data, spread over the ranks by `rows`."""

    rows: Rows
    prior: KroneckerSum
    data: DataBlocks
    precision: float

    @property
    def shape(self) -> tuple[int, ...]:
        """That of this rank's part of a vector."""
        return self.rows.stop - self.rows.start, self.prior.nodes

    @property
    def longest(self) -> int:
        """The most entries of a vector that any rank holds."""
        return self.rows.longest * self.prior.nodes

    def apply(self, x: Array) -> Array:
        x = np.ascontiguousarray(x, dtype=float)
        halo = self.rows.halo(x, self.prior.bandwidth)
        out = self.prior.apply(self.rows, x, halo)
        if self.precision:
            edges = self.data.edges.astype(np.uint32)
            _add_data(self.precision, edges, self.data.values, x, *halo, out)
        return out

    def assemble(self) -> Sparse:
        """This rank's rows of Q, from local Kronecker products."""
        rows, nodes = self.rows, self.prior.nodes
        shape = ((rows.stop - rows.start) * nodes, rows.total * nodes)
        total = sp.csr_array(shape)
        for band, space in zip(self.prior.time, self.prior.space, strict=True):
            total += sp.kron(band_to_sparse(band)[rows.own], space, format="csr")
        first, second = self.data.edges.T
        diagonal, on_edges = np.arange(nodes), nodes + np.arange(len(first))
        i, j = np.r_[diagonal, first, second], np.r_[diagonal, second, first]
        for lag, values in enumerate(self.data.values, -(len(self.data.values) // 2)):
            blocks = values[:, np.r_[diagonal, on_edges, on_edges]]
            t, entry = np.nonzero(blocks)
            where = (t * nodes + i[entry], (rows.start + t + lag) * nodes + j[entry])
            total += sp.csr_array((self.precision * blocks[t, entry], where), shape)
        return total


@kernel
def _step(x: Array, before: Array, after: Array, t: int) -> Array:
    if t < 0:
        return before[len(before) + t]
    return after[t - len(x)] if t >= len(x) else x[t]


@kernel
def _apply_terms(
    time: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    x: Array,
    before: Array,
    after: Array,
    out: Array,
) -> None:
    # Tiles of time are transposed in cache, so that the sparse products vectorise along time.
    count, steps, nodes = x.shape
    terms, lags = time.shape[:2]
    b = lags // 2
    tile = np.zeros((nodes, _TILE + 2 * b))
    mixed = np.empty((nodes, _TILE))
    result = np.empty((nodes, _TILE))
    weights = np.empty((lags, _TILE))
    for c in range(count):
        for t0 in range(0, steps, _TILE):
            size = min(_TILE, steps - t0)
            for i in range(nodes):
                for s in range(size):
                    tile[i, s + b] = x[c, t0 + s, i]
            for s in range(b):
                earlier = _step(x[c], before[c], after[c], t0 - b + s)
                later = _step(x[c], before[c], after[c], t0 + size + s)
                for i in range(nodes):
                    tile[i, s] = earlier[i]
                    tile[i, b + size + s] = later[i]
            result[:] = 0.0
            for m in range(terms):
                weights[:] = 0.0
                used = False
                for lag in range(lags):
                    for s in range(size):
                        weights[lag, s] = time[m, lag, t0 + s]
                        used |= weights[lag, s] != 0.0
                if not used:
                    continue
                for i in range(nodes):
                    for s in range(_TILE):
                        mixed[i, s] = weights[0, s] * tile[i, s]
                    for lag in range(1, lags):
                        shifted = tile[i, lag:]
                        for s in range(_TILE):
                            mixed[i, s] += weights[lag, s] * shifted[s]
                _add_product(indptr[m * nodes :], indices, data, mixed, result)
            for i in range(nodes):
                for s in range(size):
                    out[c, t0 + s, i] = result[i, s]


@kernel
def _add_product(indptr: Array, indices: Array, data: Array, x: Array, out: Array) -> None:
    width = x.shape[1]
    for i in range(len(out)):
        p, stop = np.int64(indptr[i]), np.int64(indptr[i + 1])
        while p + 4 <= stop:
            j0, j1, j2, j3 = indices[p], indices[p + 1], indices[p + 2], indices[p + 3]
            v0, v1, v2, v3 = data[p], data[p + 1], data[p + 2], data[p + 3]
            for s in range(width):
                out[i, s] += v0 * x[j0, s] + v1 * x[j1, s] + v2 * x[j2, s] + v3 * x[j3, s]
            p += 4
        for q in range(p, stop):
            j0, v0 = indices[q], data[q]
            for s in range(width):
                out[i, s] += v0 * x[j0, s]


@kernel
def _add_data(
    scale: float, edges: Array, values: Array, x: Array, before: Array, after: Array, out: Array
) -> None:
    count, steps, nodes = x.shape
    for lag in range(len(values)):
        for t in range(steps):
            diagonal, on_edges = values[lag, t, :nodes], values[lag, t, nodes:]
            for c in range(count):
                source = _step(x[c], before[c], after[c], t + lag - len(values) // 2)
                target = out[c, t]
                for i in range(nodes):
                    target[i] += scale * diagonal[i] * source[i]
                for e in range(len(edges)):
                    first, second, value = edges[e, 0], edges[e, 1], scale * on_edges[e]
                    target[first] += value * source[second]
                    target[second] += value * source[first]
