"""Sparse Cholesky factors and selected inverses, by nested dissection and dense fronts.

Unknowns have places in the plane or on a sphere. They are halved by a straight cut, again and
again, and the unknowns that join two halves are eliminated after both.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from parsinv.base.arrays import Array, Sparse
from parsinv.errors import NumericalError
from parsinv.linalg.kernel import kernel
from parsinv.linalg.parallel import Team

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

    def owners(self, ranks: int) -> Array:
        """Each front's rank. A front's children share its ranks, and the first of those has it."""
        first, count = np.zeros(len(self.fronts)), np.full(len(self.fronts), float(ranks))
        for number in reversed(range(len(self.fronts))):
            children = self.fronts[number].children
            for place, child in enumerate(children):
                count[child] = count[number] / len(children)
                first[child] = first[number] + place * count[child]
        return first.astype(int)

    def slots(self, rows: Array, columns: Array) -> Array:
        """Where entries of the pattern are kept. An entry shares its place with its transpose."""
        keys = rows.astype(np.int64) * self.pattern.shape[1] + columns
        return self._slots[np.searchsorted(self._keys, keys)]

    @cached_property
    def filled(self) -> Array:
        """The slots of the pattern, rising."""
        return np.sort(self._slots[self._keys // len(self.order) <= self._keys % len(self.order)])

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
    """For each front it keeps L⁻¹ of its own block, and L⁻¹ times the block towards its rim.

    The ranks of a `team` share the fronts. Each is given the whole matrix, and gets whole results.
    """

    def __init__(
        self, dissection: Dissection, matrix: Sparse | Array, team: Team | None = None
    ) -> None:
        """A `matrix` that is already spread is overwritten."""
        team = team if team and dissection.owners(team.size).any() else Team()
        self._dissection, self._team = dissection, team
        self._flat = matrix if isinstance(matrix, np.ndarray) else dissection.spread(matrix)
        self.blocks: dict[int, tuple[Array, Array]] = {}
        owners, fronts = dissection.owners(team.size), dissection.fronts
        links = [(c, owners[c], owners[n]) for n, f in enumerate(fronts) for c in f.children]
        self._above = {c: above for c, own, above in links if own == team.rank != above}
        self._below = {c: own for c, own, above in links if above == team.rank != own}
        """The other ranks that have the parents, and the children, of this one's fronts."""
        updates, logs, failures = dict[int, Array](), 0.0, 0
        for number in np.flatnonzero(owners == team.rank).tolist():
            front = fronts[number]
            size, block = front.size, np.zeros((front.width, front.width))
            block[:size] = front.panel(self._flat)
            for c in front.children:
                update = team.receive(self._below[c]) if c in self._below else updates.pop(c)
                _extend_add(update, fronts[c].in_parent, block)
            lower, failed = lapack.dpotrf(block[:size, :size].T, lower=1)
            if failed:  # Other ranks wait for the update, so the error comes last.
                lower, block, failures = np.eye(size), np.zeros(block.shape), failures + 1
            logs += 2 * float(np.log(lower.diagonal()).sum())
            root = lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]
            gain = blas.dtrmm(1.0, root, block[:size, size:], lower=1)
            updates[number], self.blocks[number] = block[size:, size:] - gain.T @ gain, (root, gain)
            if number in self._above:
                team.send(updates.pop(number), self._above[number])
        self.log_determinant, failures = team.sum([logs, failures]).tolist()
        if failures:
            raise NumericalError("the precision is not positive definite")
        self._mine = np.repeat(owners == team.rank, [front.size for front in fronts])

    def solve(self, loads: Array) -> Array:
        """For a stack of loads, (count, unknown)."""
        x, fronts, team = loads.T[self._dissection.order], self._dissection.fronts, self._team
        x[~self._mine] = 0
        for number, (root, gain) in self.blocks.items():
            front = fronts[number]
            for child in filter(self._below.__contains__, front.children):
                x[fronts[child].rim] += team.receive(self._below[child])
            x[front.own] = root @ x[front.own]
            x[front.rim] -= gain.T @ x[front.own]
            if number in self._above:
                team.send(x[front.rim], self._above[number])
                x[front.rim] = 0
        return self.backward(x)

    def backward(self, x: Array) -> Array:
        """L⁻ᵀ x as a stack, for (unknown, count), which is overwritten. White noise becomes draws
        that have the inverse for their covariance.
        """
        fronts, team = self._dissection.fronts, self._team
        for number, (root, gain) in reversed(self.blocks.items()):
            front = fronts[number]
            if number in self._above:
                x[front.rim] = team.receive(self._above[number])
            x[front.own] = root.T @ (x[front.own] - gain @ x[front.rim])
            for child in filter(self._below.__contains__, reversed(front.children)):
                team.send(x[fronts[child].rim], self._below[child])
        x[~self._mine] = 0
        solution = np.empty(x.T.shape)
        solution[:, self._dissection.order] = x.T
        return team.sum(solution)

    def inverse(self) -> Sparse:
        """The inverse's entries on the pattern."""
        flat = self.spread_inverse()
        for number, front in enumerate(self._dissection.fronts):
            if number not in self.blocks:
                front.panel(flat)[:] = 0
        found = self._dissection.collect(flat)
        found.data = self._team.sum(found.data)
        return found

    def spread_inverse(self) -> Array:
        """The inverse by slot, on this rank's fronts, from Takahashi's recursion."""
        fronts, on_rim, team = self._dissection.fronts, dict[int, Array](), self._team
        for number, (root, gain) in reversed(self.blocks.items()):
            if number in self._above:
                on_rim[number] = team.receive(self._above[number])
            front = fronts[number]
            known, panel = on_rim.pop(number, np.zeros((0, 0))), front.panel(self._flat)
            response = root.T @ gain
            across = panel[:, front.size :] = -response @ known
            own = root.T @ root - across @ response.T
            panel[:, : front.size] = (own + own.T) / 2
            for child in reversed(front.children):
                on_rim[child] = _restrict(panel, known, fronts[child].in_parent)
                if child in self._below:
                    team.send(on_rim.pop(child), self._below[child])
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
