"""Q on a basis in space and a range of time: a block tridiagonal matrix with small dense blocks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parsinv.base.arrays import Array
from parsinv.linalg.kernel import kernel
from parsinv.linalg.operators import dense
from parsinv.linalg.operators.kronecker import SpaceTimeMatrix
from parsinv.linalg.selected.basis import Basis
from parsinv.linalg.selected.patch import kept_pairs


class Step(NamedTuple):
    """At a time step: the covariance, that with the next step if there is one, and the solution."""

    number: int
    covariance: Array
    following: Array | None
    solution: Array


def data_slots(matrix: SpaceTimeMatrix, support: Array) -> tuple[Array, Array]:
    """The slots of a data block that have data and lie within `support`, and their ends in it."""
    place = np.full(matrix.prior.nodes, -1)
    place[support] = np.arange(len(support))
    ends = place[kept_pairs(matrix.data.edges, matrix.prior.nodes)[0]]
    slots = np.flatnonzero((ends >= 0).all(axis=1) & (matrix.data.mean != 0))
    return slots, ends[slots]


class Projected:
    """Zᵀ Q Z on `steps`. `data` is (lag, step, slot), on the basis's `data_slots`."""

    def __init__(self, matrix: SpaceTimeMatrix, basis: Basis, steps: range, data: Array) -> None:
        self._time, self._b, self._steps = matrix.prior.time, matrix.prior.bandwidth, steps
        self._functions = z = basis.functions
        self._size, support = z.shape[1], basis.support
        self._used = np.flatnonzero(self._time.any(axis=(1, 2)))
        space = (matrix.prior.space[m][support][:, support] for m in self._used)
        self._space = np.array([z.T @ (block @ z) for block in space])
        self._data, self._ends = matrix.precision * data, data_slots(matrix, support)[1]
        self._last = [(np.zeros(data.shape[2]), np.zeros((self._size,) * 2)) for _ in data]

    def _observed(self, t: int, lag: int) -> Array:
        """From the last step's, since few stations come or go at once."""
        index = len(self._data) // 2 + lag
        (before, block), values = self._last[index], self._data[index, t - self._steps.start]
        changed = np.flatnonzero(values != before)
        nodes, ends = np.unique(self._ends[changed].ravel(), return_inverse=True)
        rows = self._functions[nodes]
        block += rows.T @ _symmetric_product(ends, (values - before)[changed], rows)
        self._last[index] = values, block
        return block

    def _block(self, rows: range, columns: range) -> Array:
        """Its upper part, if it is on the diagonal."""
        size = self._size
        out = np.zeros((len(rows), size, len(columns), size))
        for i, t in enumerate(rows):
            for j, other in enumerate(columns):
                if 0 <= (lag := other - t) <= self._b:
                    weights = self._time[self._used, t, self._b + lag]
                    out[i, :, j] = np.tensordot(weights, self._space, 1)
                    if lag <= len(self._data) // 2:
                        out[i, :, j] += self._observed(t, lag)
        return out.reshape(len(rows) * size, -1)

    def invert(self, loads: Array, first: int) -> Iterator[Step]:
        """From the last step back to the step `first`. `loads` is (step, function, column)."""
        steps, b, size = self._steps, self._b, self._size
        levels = [steps[start : start + b] for start in range(0, len(steps), b)]
        forward: list[tuple[Array, Array]] = []
        for i, level in enumerate(levels):
            block, load = self._block(level, level), loads[i * b :][:b].reshape(-1, loads.shape[2])
            if i:
                coupling, (inverse, solved) = self._block(levels[i - 1], level), forward[-1]
                block -= coupling.T @ (inverse @ coupling)
                load = load - coupling.T @ solved
            inverse = dense.invert(block)
            forward.append((inverse, inverse @ load))
        later: tuple[Array, Array] | None = None
        for i, level in reversed(list(enumerate(levels))):
            if level.stop <= first:
                return
            covariance, solution = forward.pop()
            across = np.zeros((len(covariance), 0))
            if later:
                gain = covariance @ self._block(level, levels[i + 1])
                across = -(gain @ later[0])
                covariance -= across @ gain.T
                solution -= gain @ later[1]
            later = covariance, solution
            for row, t in reversed(list(enumerate(level))):
                own = slice(row * size, (row + 1) * size)
                beside = across[own] if t == level[-1] else covariance[own, own.stop :]
                following = beside[:, :size] if beside.size else None
                yield Step(t, covariance[own, own], following, solution[own])


@kernel
def _symmetric_product(ends: Array, values: Array, x: Array) -> Array:
    out = np.zeros(x.shape)
    for p in range(len(values)):
        i, j = ends[2 * p], ends[2 * p + 1]
        for c in range(x.shape[1]):
            out[i, c] += values[p] * x[j, c]
        if i != j:
            for c in range(x.shape[1]):
                out[j, c] += values[p] * x[i, c]
    return out
