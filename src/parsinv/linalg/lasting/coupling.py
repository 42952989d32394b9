"""How the observations join the field and the lasting unknowns.

At site s and time t, v adds Σ_p profiles[t, p] w[s, p] to the signal, where w = `design` v.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dgemm

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.kernel import kernel
from parsinv.linalg.parallel import Team
from parsinv.linalg.rows import Rows, normal_run

_UNROLLED = 3
"""A loop that is known to be this short is compiled without the overhead of vectors."""

_NEARLY_FULL = 2 / 3
"""Of the grid of times and sites. Then the gaps are at most half as many as the values."""


@dataclass(frozen=True)
class Incidence:
    """The observations that touch a rank's steps, by time.

    Time t has the rows from `starts[t]` up to `starts[t + 1]`, each at a `site`. It has `shares[t]`
    at the rank's step `left[t]` and the next. `first` counts all observations before these.
    `weights` is empty if every row's is 1.
    """

    starts: Array
    site: Array
    weights: Array
    left: Array
    shares: Array
    profiles: Array
    first: int

    def mean_weight(self, team: Team) -> float:
        total, count = team.sum([self.weights.sum(), len(self.weights)])
        return float(total / count) if count else 1.0

    def beyond_full(self, sites: int) -> tuple[Array, "Incidence"]:
        """A weight for each site at all times, and the rows that are left: a gap has minus that
        weight. Unless this leaves fewer rows, those weights are empty and the rows are all.
        """
        own = self.weights if len(self.weights) else 1.0
        full = np.zeros(sites)
        full[self.site] = own
        if len(self.site) <= _NEARLY_FULL * len(self.left) * np.count_nonzero(full):
            return full[:0], self
        if (full[self.site] != own).any():
            return full[:0], self
        odd, weights = [], []
        for seen in np.split(self.site, self.starts[1:-1]):
            excess = full * (np.bincount(seen, minlength=sites) - 1)
            odd.append(np.flatnonzero(excess).astype(np.uint32))
            weights.append(excess[odd[-1]])
        starts, site = np.cumsum([0, *map(len, odd)]), np.concatenate(odd)
        return full, replace(self, starts=starts, site=site, weights=np.concatenate(weights))


@dataclass(frozen=True)
class Coupling:
    """Site s has `weights[s]` at the nodes `corners[s]`. `gram` is the data's block of v."""

    rows: Rows
    nodes: int
    seen: Incidence
    corners: Array
    weights: Array
    design: Sparse
    gram: Sparse

    @property
    def size(self) -> int:
        """The length of v."""
        return int(self.design.shape[1])

    @property
    def field_shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.nodes

    def field(self, x: Array) -> Array:
        """A view of u in a stack of vectors, (count, time, node)."""
        steps, nodes = self.field_shape
        return x[:, : steps * nodes].reshape(len(x), steps, nodes)

    def lasting(self, x: Array) -> Array:
        """v in a stack of vectors, on every rank."""
        team = self.rows.team
        return team.sum(np.zeros((len(x), self.size)) if team.rank else x[:, -self.size :])

    def join(self, u: Array, v: Array) -> Array:
        flat = u.reshape(len(u), -1)
        return flat.astype(float, copy=False) if self.rows.team.rank else np.hstack([flat, v])

    def with_lasting(self, x: Array, v: Array) -> Array:
        """Puts v into a stack of vectors."""
        if self.rows.team.rank == 0:
            x[:, -self.size :] = v
        return x

    def cross(self, u: Array, w: Array, onto_field: Array) -> Array:
        """Adds the data's block of u by w, times `w`, to `onto_field`. Returns the transposed
        block times `u`, as far as this rank's steps go.
        """
        w = np.ascontiguousarray(w).reshape(len(w), len(self.corners), -1)
        (in_time, in_space, rest), sums = self._kronecker, np.zeros_like(w)
        where = rest.starts, rest.site, rest.left, rest.shares, rest.profiles
        for field, by_site, target, total in zip(u, w, onto_field, sums, strict=True):
            if in_space is not None:
                total += in_space @ (field.T @ in_time)
                dgemm(1.0, in_space.T @ by_site, in_time.T, 1.0, target.T, overwrite_c=True)
            _cross(*where, rest.weights, self.corners, self.weights, field, by_site, target, total)
        return sums

    @cached_property
    def _kronecker(self) -> tuple[Array, Sparse | None, Incidence]:
        """Without gaps, that block would be (step, profile) ⊗ (site, node). These, and the rest."""
        seen, (steps, nodes), sites = self.seen, self.field_shape, len(self.corners)
        full, rest = seen.beyond_full(sites)
        in_time = np.zeros((steps + 2, seen.profiles.shape[1]))
        if not len(full):
            return in_time, None, rest
        for side, shares in enumerate(seen.shares.T):
            np.add.at(in_time, seen.left + side + 1, shares[:, None] * seen.profiles)
        entries = (full[:, None] * self.weights).ravel(), self.corners.ravel()
        in_space = sp.csr_array((*entries, 3 * np.arange(sites + 1)), (sites, nodes))
        return in_time[1:-1], in_space, rest

    def without_field(self, v: Array) -> Array:
        return self.join(np.zeros((len(v), *self.field_shape)), v)

    def without_lasting(self, u: Array) -> Array:
        return self.join(u, np.zeros((len(u), self.size)))

    def noise(self, key: tuple[int, ...]) -> Array:
        """The sums of white noise at the observations, which depends on `key` alone."""
        seen = self.seen
        white = normal_run(key, seen.first, len(seen.site))
        if len(seen.weights):
            white *= np.sqrt(seen.weights)
        u = np.zeros((1, *self.field_shape))
        sums = np.zeros((1, len(self.corners), seen.profiles.shape[1]))
        where = seen.starts, seen.site, seen.left, seen.shares, seen.profiles
        _spread(*where, self.corners, self.weights, white, u[0], sums[0])
        return self.join(u, self.onto_lasting(sums))[0]

    def onto_lasting(self, sums: Array) -> Array:
        """From every rank's loads on w to those on v."""
        return self.rows.team.sum((self.design.T @ sums.reshape(len(sums), -1).T).T)


@kernel
def _cross(
    starts: Array,
    site: Array,
    left: Array,
    shares: Array,
    profiles: Array,
    own: Array,
    corners: Array,
    weights: Array,
    u: Array,
    w: Array,
    onto_field: Array,
    sums: Array,
) -> None:
    # Unsigned indices need no test for wrapping around.
    count = np.uint64(profiles.shape[1])
    for t in range(len(left)):
        for side in range(2):
            step, share = left[t] + side, shares[t, side]
            if share == 0 or step < 0 or step >= len(u):
                continue
            source, target, g = u[step], onto_field[step], profiles[t]
            for r in range(np.uint64(starts[t]), np.uint64(starts[t + 1])):
                s, lasting = site[r], 0.0
                i, j, k = corners[s, 0], corners[s, 1], corners[s, 2]
                a, b, d = weights[s, 0], weights[s, 1], weights[s, 2]
                weight = share * own[r] if len(own) else share
                field = weight * (a * source[i] + b * source[j] + d * source[k])
                for p in range(min(count, np.uint64(_UNROLLED))):
                    lasting += g[p] * w[s, p]
                    sums[s, p] += g[p] * field
                for p in range(np.uint64(_UNROLLED), count):
                    lasting += g[p] * w[s, p]
                    sums[s, p] += g[p] * field
                lasting *= weight
                target[i] += a * lasting
                target[j] += b * lasting
                target[k] += d * lasting


@kernel
def _spread(
    starts: Array,
    site: Array,
    left: Array,
    shares: Array,
    profiles: Array,
    corners: Array,
    weights: Array,
    values: Array,
    onto_field: Array,
    sums: Array,
) -> None:
    for t in range(len(left)):
        for side in range(2):
            step, share = left[t] + side, shares[t, side]
            if share == 0 or step < 0 or step >= len(onto_field):
                continue
            for r in range(starts[t], starts[t + 1]):
                s, value = site[r], share * values[r]
                for corner in range(3):
                    onto_field[step, corners[s, corner]] += weights[s, corner] * value
                for p in range(profiles.shape[1]):
                    sums[s, p] += profiles[t, p] * value
