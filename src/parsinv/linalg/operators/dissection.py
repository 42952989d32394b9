"""Sparse Cholesky factors and selected inverses, by nested dissection and dense fronts.

Unknowns have places in the plane or on a sphere. They are halved by a straight cut, again and
again, and the unknowns that join two halves are eliminated after both.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from parsinv.base.arrays import Array, Sparse
from parsinv.errors import NumericalError
from parsinv.linalg.kernel import kernel

_LEAF = 160
"""Unknowns that are not cut further. Larger fronts take more arithmetic and fewer calls."""


@dataclass
class _Front:
    """Eliminates the unknowns `own`, which touch the later unknowns `rim`.

    `in_parent` is the rim's place among the parent's own unknowns and rim.
    """

    own: slice
    children: list[int]
    rim: Array = field(init=False)
    in_parent: Array = field(init=False)
    offset: int = field(init=False)

    @property
    def size(self) -> int:
        return self.own.stop - self.own.start

    @property
    def width(self) -> int:
        return self.size + len(self.rim)

    def local(self, unknowns: Array) -> Array:
        beyond = self.size + np.searchsorted(self.rim, unknowns)
        return np.where(unknowns < self.own.stop, unknowns - self.own.start, beyond)

    def panel(self, flat: Array) -> Array:
        """Its own rows, within the rows of all fronts."""
        return flat[self.offset :][: self.size * self.width].reshape(self.size, self.width)


def _cut(graph: Sparse, points: Array) -> tuple[Array, Array]:
    """Which unknowns are on the first side, and which separate the sides: the best of few cuts."""
    centred = points - points.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, -2:]
    cuts = []
    for direction in ([0, 1], [1, 0], [1, 1], [-1, 1]):
        first = np.zeros(len(points), bool)
        first[np.argsort(centred @ axes @ direction, kind="stable")[: len(points) // 2]] = True
        cuts += [(first, side & (graph @ ~side > 0)) for side in (first, ~first)]
    return min(cuts, key=lambda cut: int(cut[1].sum()))


class Dissection:
    """The order of elimination for matrices whose entries lie on a symmetric `pattern`.

    Unknowns beyond the `points` may touch all others, and come last. With `level`, the others are
    not dissected, but taken that many at a time: the order for a long band.
    """

    def __init__(self, pattern: Sparse, points: Array, level: int = 0) -> None:
        self.pattern = pattern = sp.csr_array(pattern != 0, dtype=np.float32)
        pattern.sort_indices()
        self.fronts: list[_Front] = []
        pieces: list[Array] = []

        def add(unknowns: Array, children: list[int]) -> list[int]:
            if not len(unknowns):
                return children
            start = self.fronts[-1].own.stop if self.fronts else 0
            self.fronts.append(_Front(slice(start, start + len(unknowns)), children))
            pieces.append(unknowns)
            return [len(self.fronts) - 1]

        def dissect(unknowns: Array, graph: Sparse) -> list[int]:
            children: list[int] = []
            if len(unknowns) > _LEAF:
                first, separator = _cut(graph, points[unknowns])
                for side in (first & ~separator, ~first & ~separator):
                    children += dissect(unknowns[side], graph[side][:, side])
                unknowns = unknowns[separator]
            return add(unknowns, children)

        placed, last = np.arange(len(points)), list[int]()
        if level:
            for first in range(0, len(placed), level):
                last = add(placed[first : first + level], last)
        else:
            last = dissect(placed, pattern[: len(placed), : len(placed)])
        add(np.arange(len(placed), pattern.shape[0]), last)
        self.order = np.concatenate(pieces)
        self._keys = _keys(pattern)
        self._slots, self.stored = self._lay_out()

    def _lay_out(self) -> tuple[Array, int]:
        """Finds the rims. Returns each entry's place in the fronts' rows, and their total size."""
        entries, turn = self.pattern.tocoo(), np.argsort(self.order)
        low = np.minimum(turn[entries.row], turn[entries.col])
        high = np.maximum(turn[entries.row], turn[entries.col])
        by_row = np.argsort(low, kind="stable")
        ends = np.searchsorted(low[by_row], [front.own.stop for front in self.fronts])
        slots, offset = np.empty(len(low), np.int64), 0
        for front, mine in zip(self.fronts, np.split(by_row, ends[:-1]), strict=True):
            children = [self.fronts[child] for child in front.children]
            touched = np.unique(np.concatenate([high[mine], *(child.rim for child in children)]))
            front.rim, front.offset = touched[touched >= front.own.stop], offset
            for child in children:
                child.in_parent = front.local(child.rim)
            rows = low[mine] - front.own.start
            slots[mine] = offset + rows * front.width + front.local(high[mine])
            offset += front.size * front.width
        return slots, offset

    def slots(self, rows: Array, columns: Array) -> Array:
        """Where entries of the pattern are kept. An entry shares its place with its transpose."""
        keys = rows.astype(np.int64) * self.pattern.shape[1] + columns
        return self._slots[np.searchsorted(self._keys, keys)]

    def spread(self, matrix: Sparse) -> Array:
        """The matrix's upper triangle, as the fronts' rows."""
        matrix = sp.csr_array(matrix)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        flat = np.zeros(self.stored)
        flat[self._slots[np.searchsorted(self._keys, _keys(matrix))]] = matrix.data
        return flat

    def collect(self, flat: Array) -> Sparse:
        """The reverse of `spread`, on the whole pattern."""
        pattern = self.pattern
        return sp.csr_array((flat[self._slots], pattern.indices, pattern.indptr), pattern.shape)


def _keys(matrix: Sparse) -> Array:
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))
    return rows * matrix.shape[1] + matrix.indices


class Cholesky:
    """For each front it keeps L⁻¹ of its own block, and L⁻¹ times the block towards its rim."""

    def __init__(self, dissection: Dissection, matrix: Sparse | Array) -> None:
        """A `matrix` that is already spread is overwritten."""
        self._dissection, self.log_determinant = dissection, 0.0
        self._flat = matrix if isinstance(matrix, np.ndarray) else dissection.spread(matrix)
        self.blocks: list[tuple[Array, Array]] = []
        updates: dict[int, Array] = {}
        for number, front in enumerate(dissection.fronts):
            size, block = front.size, np.zeros((front.width, front.width))
            block[:size] = front.panel(self._flat)
            for child in front.children:
                _extend_add(updates.pop(child), dissection.fronts[child].in_parent, block)
            lower, failed = lapack.dpotrf(block[:size, :size].T, lower=1)
            if failed:
                raise NumericalError("the precision is not positive definite")
            self.log_determinant += 2 * float(np.log(lower.diagonal()).sum())
            root = lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]
            gain = blas.dtrmm(1.0, root, block[:size, size:], lower=1)
            updates[number] = block[size:, size:] - gain.T @ gain
            self.blocks.append((root, gain))

    def solve(self, loads: Array) -> Array:
        """For a stack of loads, (count, unknown)."""
        x = loads.T[self._dissection.order]
        for front, (root, gain) in zip(self._dissection.fronts, self.blocks, strict=True):
            x[front.own] = root @ x[front.own]
            x[front.rim] -= gain.T @ x[front.own]
        return self.backward(x)

    def backward(self, x: Array) -> Array:
        """L⁻ᵀ x as a stack, for (unknown, count), which is overwritten. White noise becomes draws
        that have the inverse for their covariance.
        """
        for front, (root, gain) in zip(
            self._dissection.fronts[::-1], self.blocks[::-1], strict=True
        ):
            x[front.own] = root.T @ (x[front.own] - gain @ x[front.rim])
        solution = np.empty(x.T.shape)
        solution[:, self._dissection.order] = x.T
        return solution

    def inverse(self) -> Sparse:
        """The inverse's entries on the pattern."""
        return self._dissection.collect(self.spread_inverse())

    def spread_inverse(self) -> Array:
        """The inverse by slot, from Takahashi's recursion."""
        fronts, on_rim = self._dissection.fronts, dict[int, Array]()
        for number in reversed(range(len(fronts))):
            front, (root, gain) = fronts[number], self.blocks[number]
            known, panel = on_rim.pop(number, np.zeros((0, 0))), front.panel(self._flat)
            response = root.T @ gain
            across = panel[:, front.size :] = -response @ known
            own = root.T @ root - across @ response.T
            panel[:, : front.size] = (own + own.T) / 2
            for child in front.children:
                on_rim[child] = _restrict(panel, known, fronts[child].in_parent)
        return self._flat


@kernel
def _extend_add(update: Array, places: Array, block: Array) -> None:
    for i in range(len(places)):
        for j in range(i, len(places)):
            block[places[i], places[j]] += update[i, j]


@kernel
def _restrict(panel: Array, on_rim: Array, places: Array) -> Array:
    size, out = len(panel), np.empty((len(places), len(places)))
    for i in range(len(places)):
        for j in range(i, len(places)):
            a, b = places[i], places[j]
            out[i, j] = out[j, i] = panel[a, b] if a < size else on_rim[a - size, b - size]
    return out
