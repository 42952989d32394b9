"""A short space-time matrix, factored from both ends towards the middle, in single precision."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.linalg.kernel import kernel
from parsinv.linalg.operators.kronecker import SpaceTimeMatrix
from parsinv.linalg.parallel import Team
from parsinv.linalg.selected.chain import Block, Front, advance, pivot
from parsinv.linalg.selected.patch import Patch, PatchChain, Window


class TwistedFactor:
    """Every rank has the whole `matrix`, of bandwidth 1. The first two share its factor."""

    def __init__(self, matrix: SpaceTimeMatrix, team: Team) -> None:
        steps, nodes = matrix.shape
        self._team, self._middle, self.sizes = team, steps // 2, np.full(steps, nodes)
        patch, data = Patch(matrix, *[np.arange(nodes)] * 2), matrix.data.values
        self._chain = PatchChain(matrix, patch, range(steps), Window(np.arange(steps), data))
        rows, columns, values = self._chain.block(self._middle, self._middle)
        self._scale = np.bincount(rows[rows == columns], values[rows == columns]) ** -0.5
        halves = range(self._middle), range(steps - 1, self._middle, -1)
        self._halves = [half for half in halves[team.rank :: team.size] if half]
        self._inverses: dict[int, Array] = {}
        self._links: dict[int, Block] = {}
        matrices = team.together(lambda: [self._eliminate(half) for half in self._halves])
        fronts = team.sum(sum(matrices, np.zeros((nodes, nodes)))).astype(np.float32)
        middle = Front(fronts, self.load(0))
        self._inverses[self._middle] = team.together(lambda: pivot(self, self._middle, middle)[0])

    def block(self, i: int, j: int) -> Block:
        rows, columns, values = self._chain.block(i, j)
        scaled = values * self._scale[rows] * self._scale[columns]
        return Block(rows, columns, scaled.astype(np.float32))

    def load(self, i: int) -> Array:
        return np.zeros((len(self._scale), 0), np.float32)

    def _eliminate(self, half: range) -> Array:
        front = None
        for i in half:
            self._inverses[i], nothing = pivot(self, i, front)
            self._links[i] = self.block(i + half.step, i)
            front = advance(self, i, i + half.step, self._inverses[i], nothing)[0]
        assert front is not None
        return front.matrix

    def share(self, loads: Array) -> Array:
        """For loads (count, time, node). The sum of all ranks' results is the solution."""
        size = np.maximum(abs(loads).max(axis=(1, 2), keepdims=True), 1e-300)
        x = (loads / size * self._scale).transpose(1, 0, 2).astype(np.float32, order="C")
        out, middle = np.zeros_like(x), self._middle
        x[middle] *= self._team.rank == 0
        for half in self._halves:
            for i in half:
                _subtract(*self._links[i], _times(self._inverses[i], x[i]), x[i + half.step])
        out[middle] = _times(self._inverses[middle], self._team.sum(x[middle]).astype(np.float32))
        for half in self._halves:
            for i in reversed(half):
                _subtract(*self._links[i], out[i + half.step], x[i])  # Each block is symmetric.
                out[i] = _times(self._inverses[i], x[i])
        out[middle] *= self._team.rank == 0
        return np.ascontiguousarray(out.transpose(1, 0, 2) * self._scale * size)


@kernel
def _times(matrix: Array, stack: Array) -> Array:
    # For a few vectors, BLAS would spend most of its time copying the matrix.
    out = np.empty_like(stack)
    for i in range(len(matrix)):
        row = matrix[i]
        for c in range(len(stack)):
            vector, total = stack[c], np.float32(0)
            for k in range(len(row)):
                total += row[k] * vector[k]
            out[c, i] = total
    return out


@kernel
def _subtract(rows: Array, columns: Array, values: Array, x: Array, out: Array) -> None:
    for c in range(len(x)):
        vector, total = x[c], np.float32(0)
        for p in range(len(rows)):
            total += values[p] * vector[np.uint64(columns[p])]
            if p + 1 == len(rows) or rows[p + 1] != rows[p]:
                out[c, rows[p]] -= total
                total = np.float32(0)
