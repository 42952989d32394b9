"""Collects the entries of Cov(d) that predictions need."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.kernel import kernel
from parsinv.linalg.lasting.coarse import Coarse
from parsinv.linalg.selected.patch import kept_pairs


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
        """Sums over the last axis of (time, entry, sample). `right` may have a single time."""
        _add_products(self.left, self.right, self.weights, self.slots, left, right, out)

    def of(self, covariance: Sparse, rows: int, columns: int) -> Array:
        """The slots' expected values, for the block that starts at these offsets."""
        entries = covariance[rows + self.left, columns + self.right]
        return np.bincount(self.slots, self.weights * entries, self.size)


@dataclass(frozen=True)
class Owed:
    """Cov(d) on a rank's steps: `same` and `following` as in `SelectedInverse`, `cross` between
    u and v by time step and slot, and `lasting` within v.
    """

    same: Array
    following: Array
    cross: Array
    lasting: Sparse


class LastingTally:
    """Sums outer products of d, and of its controls, which have the profiles in place of time."""

    def __init__(
        self, coarse: Coarse, edges: Array, cross: Products, lasting: Array, dtype: type
    ) -> None:
        """`lasting` lists the wanted pairs within v. Sums for `cross`, the largest, are `dtype`."""
        self._coarse, self._space, self._cross = coarse, coarse.space, cross
        coupling, profiles = coarse.space.coupling, coarse.space.basis.shape[1]
        self._in_field = [Products.of_pairs(pairs) for pairs in kept_pairs(edges, coupling.nodes)]
        self._in_lasting = Products.of_pairs(lasting)
        steps = coupling.field_shape[0]
        self._field = [np.zeros((steps, products.size)) for products in self._in_field]
        self._across: Array = np.zeros((steps, cross.size), dtype)
        self._lasting = np.zeros((2, 1, len(lasting)))
        self._control_field = np.zeros((profiles, profiles, self._in_field[1].size))
        self._control_across = np.zeros((profiles, cross.size))

    def add(self, deviations: Array, controls: Array | None = None) -> None:
        coupling = self._space.coupling
        u, v = coupling.field(deviations), _by_sample(coupling.lasting(deviations)[:, None])
        padded = _by_sample(np.concatenate([u, coupling.rows.halo(u, 1)[1]], axis=1))
        for lag, products in enumerate(self._in_field):
            products.add(padded[:-1], padded[lag:], self._field[lag])
        self._cross.add(padded[:-1], v, self._across)
        self._in_lasting.add(v, v, self._lasting[0])
        if controls is not None:
            z, v = self._space.split(controls)
            z, v = _by_sample(z), _by_sample(v[:, None])
            for r, sums in enumerate(self._control_field.transpose(1, 0, 2)):
                self._in_field[1].add(z, z[r : r + 1], sums)
            self._cross.add(z, v, self._control_across)
            self._in_lasting.add(v, v, self._lasting[1])

    def result(self, samples: int | None = None) -> Owed:
        """The sums as they are, or their mean over `samples` with the controls' error taken out."""
        (same, following), across, lasting = self._field, self._across, self._lasting[0, 0]
        if samples:
            for sums in (same, following, across, lasting):
                sums /= samples
            self._control(samples)
        pairs, size = self._in_lasting, self._space.coupling.size
        upper = sp.csr_array((lasting, (pairs.left, pairs.right)), (size, size))
        return Owed(same, following, across, upper)

    def _control(self, samples: int) -> None:
        space, known, rows = self._space, self._coarse.covariance, self._space.coupling.rows
        starts = range(0, space.size, space.coupling.nodes)
        field = np.array([[self._in_field[1].of(known, a, b) for b in starts] for a in starts])
        field -= self._control_field / samples
        across = np.array([self._cross.of(known, start, space.size) for start in starts])
        across -= self._control_across / samples
        basis = np.pad(space.basis, ((0, 1), (0, 0)))
        for step, t in enumerate(range(rows.start, rows.stop)):
            now = np.tensordot(basis[t], field, 1)
            self._field[0][step] += (basis[t] @ now)[: self._in_field[0].size]
            self._field[1][step] += basis[t + 1] @ now
            self._across[step] += basis[t] @ across
        self._lasting[0] += self._in_lasting.of(known, space.size, space.size)
        self._lasting[0] -= self._lasting[1] / samples


def _by_sample(stack: Array) -> Array:
    return np.ascontiguousarray(stack.transpose(1, 2, 0))


@kernel
def _add_products(
    first: Array, second: Array, weights: Array, slots: Array, left: Array, right: Array, out: Array
) -> None:
    for t in range(len(left)):
        a, b = left[t], right[min(t, len(right) - 1)]
        for e in range(len(first)):
            i, j, total = first[e], second[e], 0.0
            for k in range(a.shape[1]):
                total += a[i, k] * b[j, k]
            out[t, slots[e]] += weights[e] * total
