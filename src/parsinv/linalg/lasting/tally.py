"""Collects the entries of Cov(d) that predictions need."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.kernel import kernel
from parsinv.linalg.lasting.coarse import CoarseSpace
from parsinv.linalg.operators.lanes import SINGLE_WIDTH, WIDTH, add_product, lane_sum, load, repeat
from parsinv.linalg.selected.patch import kept_pairs

_STEPS_AT_ONCE = 64
"""Their lanes take 30 MB on 900 nodes."""


@dataclass(frozen=True)
class Products:
    """Slot `slots[e]` sums `weights[e]` times the product of the entries `left[e]`, `right[e]`."""

    left: Array
    right: Array
    weights: Array
    slots: Array

    @classmethod
    def of_pairs(cls, pairs: Array) -> "Products":
        left, right = pairs.T.astype(np.int64, order="C")
        return cls(left, right, np.ones(len(pairs)), np.arange(len(pairs)))

    @property
    def size(self) -> int:
        return int(self.slots.max()) + 1

    def add(self, left: Array, right: Array, out: Array) -> None:
        """For (time, entry, vector) arrays, in which the two halves of the vectors pair up.
        Each half is one run of lanes.

        `right` may have a single time.
        """
        _add_products(self.left, self.right, self.weights, self.slots, left, right, out)

    def plus(self, sums: Array, left: Array, right: Array) -> Array:
        """`sums` with the products of two (vector, time, entry) stacks added."""
        total, half = sums.copy(), SINGLE_WIDTH if sums.dtype == np.float32 else WIDTH

        def paired(stack: Array) -> Array:
            lanes = np.zeros((*stack.shape[1:], 2, half), sums.dtype)
            lanes[..., : len(stack)] = np.moveaxis(stack, 0, -1)[:, :, None]
            return lanes.reshape(*stack.shape[1:], -1)

        for first, step in product(range(0, len(left), half), range(0, len(sums), _STEPS_AT_ONCE)):
            some, steps = slice(first, first + half), slice(step, step + _STEPS_AT_ONCE)
            others = right[some, steps] if right.shape[1] > 1 else right[some]
            self.add(paired(left[some, steps]), paired(others), total[steps])
        return total

    def of(self, covariance: Sparse, rows: int, columns: int) -> Array:
        """The slots' expected values, for the block that starts at these offsets."""
        entries = covariance[rows + self.left, columns + self.right]
        return np.bincount(self.slots, self.weights * entries, self.size)


@dataclass(frozen=True)
class ExplainedCovariance:
    """Cov(d) on a rank's steps: `same` and `following` as in `SelectedInverse`, `cross` between
    u and v by time step and slot, and `lasting` within v.
    """

    same: Array
    following: Array
    cross: Array
    lasting: Sparse


class LastingTally:
    """Sums the symmetric parts of outer products."""

    def __init__(
        self, space: CoarseSpace, edges: Array, cross: Products, lasting: Array, dtype: type
    ) -> None:
        """`lasting` lists the wanted pairs within v. Sums for `cross`, the largest, are `dtype`."""
        self._space, self._cross, coupling = space, cross, space.coupling
        self._in_field = [Products.of_pairs(pairs) for pairs in kept_pairs(edges, coupling.nodes)]
        self._in_lasting = Products.of_pairs(lasting)
        steps = coupling.field_shape[0]
        self._field = [np.zeros((steps, products.size)) for products in self._in_field]
        self._across: Array = np.zeros((steps, cross.size), dtype)
        self._lasting = np.zeros((1, len(lasting)))
        self._half = SINGLE_WIDTH if dtype is np.float32 else WIDTH
        """Pairs of vectors wait, to be summed this many at a time."""
        self._u: Array = np.zeros((steps + 1, coupling.nodes, 2 * self._half), dtype)
        self._v: Array = np.zeros((1, coupling.size, 2 * self._half), dtype)
        self._waiting = 0

    def add(self, left: Array, right: Array) -> None:
        """For two stacks of joint vectors."""
        coupling = self._space.coupling
        while count := min(len(left), self._half - self._waiting):
            for first, stack in ((self._waiting, left), (self._half + self._waiting, right)):
                field = coupling.field(stack[:count])
                _put_last(field, self._u, first)
                _put_last(coupling.rows.halo(field, 1)[1], self._u[-1:], first)
                self._v[0, :, first : first + count] = coupling.lasting(stack[:count]).T
            left, right, self._waiting = left[count:], right[count:], self._waiting + count
            if self._waiting == self._half:
                self._flush()

    def _flush(self) -> None:
        if not self._waiting:
            return
        u, v = self._u, self._v
        u[..., self._waiting : self._half] = v[..., self._waiting : self._half] = 0
        self._waiting = 0
        for lag, products in enumerate(self._in_field):
            products.add(u[:-1], u[lag:], self._field[lag])
        self._cross.add(u[:-1], v, self._across)
        self._in_lasting.add(v, v, self._lasting)

    def average(self, rounds: int, coarse: Sparse) -> None:
        """Divide the sums by `rounds`, and add the covariance of the coarse problem."""
        self._flush()
        space, rows = self._space, self._space.coupling.rows
        for sums in (*self._field, self._across, self._lasting):
            sums /= rounds
        starts = range(0, space.size, space.coupling.nodes)
        field = np.array([[self._in_field[1].of(coarse, a, b) for b in starts] for a in starts])
        across = np.array([self._cross.of(coarse, start, space.size) for start in starts])
        basis = np.pad(space.basis, ((0, 1), (0, 0)))
        for step, t in enumerate(range(rows.start, rows.stop)):
            now = np.tensordot(basis[t], field, 1)
            self._field[0][step] += (basis[t] @ now)[: self._in_field[0].size]
            self._field[1][step] += basis[t + 1] @ now
            self._across[step] += basis[t] @ across
        self._lasting += self._in_lasting.of(coarse, space.size, space.size)

    def result(self) -> ExplainedCovariance:
        self._flush()
        pairs, size = self._in_lasting, self._space.coupling.size
        upper = sp.csr_array((self._lasting[0], (pairs.left, pairs.right)), (size, size))
        return ExplainedCovariance(self._field[0], self._field[1], self._across, upper)


@kernel
def _put_last(stack: Array, out: Array, first: int) -> None:
    for t in range(stack.shape[1]):
        for k in range(len(stack)):
            for i in range(np.uint64(stack.shape[2])):
                out[t, i, np.uint64(first + k)] = stack[k, t, i]


@kernel
def _add_products(
    first: Array, second: Array, weights: Array, slots: Array, left: Array, right: Array, out: Array
) -> None:
    half, zero = left.shape[2] // 2, repeat(left.dtype.type(0))
    for t in range(len(left)):
        a, b, sums = left[t], right[min(t, len(right) - 1)], out[t]
        for e in range(len(first)):
            i, j = 2 * half * first[e], 2 * half * second[e]
            total = add_product(zero, load(a, i), load(b, j + half))
            total = add_product(total, load(a, i + half), load(b, j))
            sums[np.uint64(slots[e])] += weights[e] * lane_sum(total) / 2
