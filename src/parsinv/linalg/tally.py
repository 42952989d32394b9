"""Collects what inference needs from the covariance of one subdomain, and discards the rest."""

from dataclasses import dataclass

import numpy as np

from parsinv.arrays import Array
from parsinv.linalg.chain import Level
from parsinv.linalg.kernel import kernel
from parsinv.linalg.kronecker import SpaceTimeMatrix
from parsinv.linalg.patch import Patch, PatchChain, kept_pairs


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
        self._inside_pairs = [p[i].T.copy() for p, i in zip(self.pairs, self._inside, strict=True)]

    def add_level(self, chain: PatchChain, level: Level) -> None:
        """Add a level's conditional covariance."""
        size, steps = self.patch.size, chain.levels[level.number]
        for row, t in enumerate(steps):
            for lag in range(self.b + 1):
                column = row + lag
                source = level.covariance if column < len(steps) else level.cross
                column -= len(steps) * (column >= len(steps))
                if source is None or (column + 1) * size > source.shape[1]:
                    continue
                corner = (source, row * size, column * size)
                entries = self._inner[lag]
                if 0 <= t - self.origin < len(self.moments) - lag:
                    forward = entries.space @ _gather(*corner, entries.rows, entries.columns)
                    self.moments[t - self.origin, self.b + lag] = forward
                    if lag:
                        back = entries.space @ _gather(*corner, entries.columns, entries.rows)
                        self.moments[t + lag - self.origin, self.b - lag] = back
                if lag < 2 and t in self.owned:
                    values = _gather(*corner, *self._inside_pairs[lag])
                    self.kept[lag][t - self.owned.start, self._inside[lag]] = values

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
def _gather(matrix: Array, top: int, left: int, rows: Array, columns: Array) -> Array:
    out = np.empty(len(rows))
    for p in range(len(rows)):
        out[p] = matrix[top + rows[p], left + columns[p]]
    return out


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
