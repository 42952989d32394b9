"""Collects what inference needs from the covariance of one subdomain, and discards the rest."""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.linalg.kernel import kernel
from parsinv.linalg.operators.kronecker import SpaceTimeMatrix
from parsinv.linalg.selected.chain import Level
from parsinv.linalg.selected.patch import Patch, PatchChain, kept_pairs


@dataclass
class SelectedInverse:
    """Entries of Q⁻¹ on a rank's time steps, and traces over all ranks.

    `same` and `following` hold the two sets of `kept_pairs`; `same` starts with the variances,
    and `error` is their Monte Carlo standard error. `traces` is tr(Q⁻¹ D) for each operator D
    that was asked for; `corrections` (samples, operators) is its sampled part, sample by sample.
    """

    same: Array
    following: Array
    error: Array
    traces: Array
    corrections: Array

    @property
    def variance(self) -> Array:
        return self.same[:, : self.error.shape[1]]


def relative_error(variance: Array, error: Array) -> Array:
    """The standard error of an sd relative to the sd, from that of the variance."""
    return np.where(variance > 0, error / (2 * abs(variance)), np.inf)


class Tally:
    """Sums terms of the covariance on a patch's owned nodes, for the time steps `owned`.

    `moments[t, b + lag, m]` is the sum over owned nodes i of (K_m Σ_{t+lag,t})_ii. Its first
    axis, like that of sampled fields, starts b steps before `owned` and ends b steps after it.
    """

    def __init__(self, matrix: SpaceTimeMatrix, patch: Patch, owned: range) -> None:
        self.patch, self.owned, self.b = patch, owned, matrix.prior.bandwidth
        self.origin = owned.start - self.b
        pairs = [patch.local[p] for p in kept_pairs(matrix.data.edges, matrix.prior.nodes)]
        self.slots = [np.flatnonzero((p[:, 0] >= 0) & patch.owns[p[:, 0]]) for p in pairs]
        self.pairs = [p[slots] for p, slots in zip(pairs, self.slots, strict=True)]
        self.kept = [np.zeros((len(owned), len(slots))) for slots in self.slots]
        self.moments = np.zeros((len(owned) + 2 * self.b, 2 * self.b + 1, len(matrix.prior.space)))
        self._entries = [e.where(patch.owns[e.rows]) for e in patch.entries]
        self._inner = [e.where(e.columns < patch.size) for e in self._entries]
        self._inside = [np.flatnonzero(p[:, 1] < patch.size) for p in self.pairs]
        self._wanted = [self._wanted_at(lag) for lag in range(self.b + 1)]

    def _wanted_at(self, lag: int) -> tuple[Array, Array, list[Array]]:
        """The distinct entries of a block that are needed, and the places among them of Q's
        entries, of their transposes and of the kept pairs.
        """
        e, size = self._inner[lag], self.patch.size
        keys = [e.rows * size + e.columns, e.columns * size + e.rows]
        if lag < 2:
            keys.append(self.pairs[lag][self._inside[lag]] @ np.array([size, 1]))
        distinct = np.unique(np.concatenate(keys))
        return distinct // size, distinct % size, [np.searchsorted(distinct, k) for k in keys]

    def add_level(self, chain: PatchChain, level: Level) -> None:
        """Add a level's conditional covariance."""
        size, steps = self.patch.size, chain.levels[level.number]
        following = level.following // size
        for row, t in enumerate(steps):
            for lag in range(min(self.b + 1, len(steps) + following - row)):
                rows, columns, places = self._wanted[lag]
                rows, columns = rows + row * size, columns + (row + lag) * size
                if row + lag < len(steps):
                    values = level.within(rows, columns)
                else:
                    values = level.cross(rows, columns - len(steps) * size)
                space, at = self._inner[lag].space, t - self.origin
                if 0 <= at < len(self.moments) - lag:
                    self.moments[at, self.b + lag] = space @ values[places[0]]
                    if lag:
                        self.moments[at + lag, self.b - lag] = space @ values[places[1]]
                if lag < 2 and t in self.owned:
                    self.kept[lag][t - self.owned.start, self._inside[lag]] = values[places[2]]

    def add_samples(self, fields: Array, sign: float) -> tuple[Array, Array]:
        """Add the mean of the outer products of `fields`, (time, patch node, sample), to `kept`.

        Returns each sample's moments on the owned steps, (time, lag, m, sample), and its squares.
        """
        b, steps, count = self.b, len(self.owned), fields.shape[2]
        own = fields[b : b + steps]
        for lag, pairs in enumerate(self.pairs):
            _add_pair_sums(own, fields[b + lag :], pairs, sign / count, self.kept[lag])
        moments = np.empty((steps, 2 * b + 1, self.moments.shape[2], count))
        for lag in range(-b, b + 1):
            e = self._entries[abs(lag)]
            space = np.ascontiguousarray(e.space)
            moments[:, b + lag] = _moments(own, fields[b + lag :], e.rows, e.columns, space)
        return sign * moments, sign * own[:, self.patch.local[self.patch.owned]] ** 2


@kernel
def _add_pair_sums(left: Array, right: Array, pairs: Array, scale: float, out: Array) -> None:
    for t in range(len(left)):
        for p in range(len(pairs)):
            i, j, total = pairs[p, 0], pairs[p, 1], 0.0
            for k in range(left.shape[2]):
                total += left[t, i, k] * right[t, j, k]
            out[t, p] += scale * total


@kernel
def _moments(left: Array, right: Array, rows: Array, columns: Array, space: Array) -> Array:
    count = left.shape[2]
    out = np.zeros((len(left), len(space), count))
    for t in range(len(left)):
        for m in range(len(space)):
            for p in range(len(rows)):
                value, i, j = space[m, p], rows[p], columns[p]
                if value != 0.0:
                    for k in range(count):
                        out[t, m, k] += value * left[t, i, k] * right[t, j, k]
    return out
