"""A second level for the spectral preconditioner M, for fields that change slowly.

M sees every station on every day. Where one is absent for long, a slow change of the field is much
less constrained than M believes. Such changes are close to piecewise linear in time. With Z for
those functions, Q⁻¹ ≈ M⁻¹ + Z ((Zᵀ Q Z)⁻¹ - (Zᵀ M Z)⁻¹) Zᵀ is positive definite and exact on them.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.operators.kronecker import (
    DataBlocks,
    KroneckerSum,
    SpaceTimeMatrix,
    band_to_sparse,
    sparse_to_band,
)
from parsinv.linalg.operators.spectral import ModalMatrix
from parsinv.linalg.parallel import Team
from parsinv.linalg.rows import Rows, even_bounds
from parsinv.linalg.solvers.krylov import dots
from parsinv.linalg.solvers.twisted import TwistedFactor

_SPACING, _WIDEST_SPACING = 16, 64
"""Steps between knots. Closer knots catch shorter gaps, and each costs a dense block."""

_MOST_RANKS = 8
"""Two ranks do this level's work, so more than these would mostly wait."""

_PROBES, _AT_ONCE = 96, 12
"""Probes on the knots alone are cheap, so many are taken; in batches, to bound their memory."""

_LEAST_GAIN = 3.0
"""How much stiffer M must be than a gap leaves a slow mode, for a level to repay its factor."""

_LEAST_UNEVENNESS = 0.04
"""The variation of the data from knot to knot, below which M misses too little."""


def knots_that_pay(matrix: SpaceTimeMatrix, modal: ModalMatrix, memory: float) -> int:
    """How many knots fit in a rank's `memory`, or 0 if the level would not save its cost."""
    rows, nodes, team = matrix.rows, matrix.prior.nodes, matrix.rows.team
    knots = min(rows.total // _SPACING + 1, int(min(team.size, 2) * memory / (4 * nodes**2)))
    usable = modal.single and team.size <= _MOST_RANKS and knots >= rows.total / _WIDEST_SPACING
    return knots if usable and has_slow_gaps(matrix, modal, knots) else 0


def has_slow_gaps(matrix: SpaceTimeMatrix, modal: ModalMatrix, knots: int | None = None) -> bool:
    """Whether gaps leave changes that are as slow as the `knots` much freer than M believes."""
    rows, nodes, team = matrix.rows, matrix.prior.nodes, matrix.rows.team
    knots = rows.total // _SPACING + 1 if knots is None else knots
    if matrix.prior.bandwidth > 1 or knots < _MOST_RANKS:
        return False
    # Each mode's prior precision at the knots' frequency and at the lowest one.
    middle = modal.time[:-1, rows.total // 2]
    steady, link = middle.sum(axis=1) @ modal.scales[:-1], -middle[:, 0] @ modal.scales[:-1]
    fast, slow = (steady + link * (np.pi * waves / rows.total) ** 2 for waves in (knots, 1))
    gain = np.quantile(np.minimum(fast, slow + modal.scales[-1]) / slow, 0.75)
    z = hats(rows.total, knots)
    seen = team.sum(z[rows.own].T @ matrix.data.values[len(matrix.data.values) // 2, :, :nodes])
    seen /= z.sum(axis=0)[:, None]
    uneven = seen.std(axis=0).sum() > _LEAST_UNEVENNESS * seen.mean(axis=0).sum()
    return bool(uneven and gain > _LEAST_GAIN)


def hats(steps: int, knots: int) -> Sparse:
    """Z in time, (step, knot). The knots lie on steps."""
    places = np.interp(range(steps), even_bounds(steps - 1, knots - 1), range(knots))
    left = np.minimum(places.astype(int), knots - 2)
    entries = np.r_[left + 1 - places, places - left]
    return sp.csr_array((entries, (np.tile(np.arange(steps), 2), np.r_[left, left + 1])))


class SecondLevel:
    """Zᵀ Q Z, factored. It may serve a nearby θ too. `own` is Z on this rank's steps."""

    def __init__(self, matrix: SpaceTimeMatrix, knots: int) -> None:
        rows, data = matrix.rows, matrix.data
        self._hats = hats(rows.total, knots)
        self.own = self._hats[rows.own].astype(np.float32)
        values, reach = np.zeros((3, knots, data.values.shape[2])), len(data.values) // 2
        for lag, blocks in enumerate(data.values, -reach):
            others = self._hats[
                np.arange(rows.start, rows.stop).clip(-lag, rows.total - 1 - lag) + lag
            ]
            for shift in (-1, 0, 1):
                pairs = self._hats[rows.own] * (others @ sp.eye_array(knots, k=-shift))
                values[1 + shift] += pairs.T @ blocks
        values = rows.team.sum(values)
        summed = DataBlocks(data.edges, values, np.zeros(0), values.mean(axis=1).sum(axis=0))
        prior = KroneckerSum(self.in_time(matrix.prior.time), matrix.prior.space)
        coarse = SpaceTimeMatrix(Rows.even(Team(), knots), prior, summed, matrix.precision)
        self.factor = TwistedFactor(coarse, rows.team)

    def in_time(self, bands: Array) -> Array:
        return np.array(
            [sparse_to_band(self._hats.T @ band_to_sparse(b) @ self._hats, 1) for b in bands]
        )


class WithSecondLevel:
    """The preconditioner P of both levels."""

    def __init__(self, modal: ModalMatrix, slow: SecondLevel) -> None:
        self._modal, self._slow = modal, slow
        self._rows = Rows.even(modal.rows.team, slow.own.shape[1])
        time = slow.in_time(modal.time)
        self._average = ModalMatrix(self._rows, modal.modes, time, modal.scales, modal.single)

    def __call__(self, x: Array) -> Array:
        team, own, x = self._rows.team, self._slow.own, x.astype(np.float32)
        loads, solution = team.sum([own.T @ one for one in x]), self._modal.solve(x)
        coarse = self._slow.factor.share(loads)
        coarse[:, self._rows.own] -= self._average.solve(loads[:, self._rows.own])
        for target, one in zip(solution, team.sum(coarse).astype(np.float32), strict=True):
            target += own @ one
        return solution

    def traces(self, operators: Sequence[KroneckerSum], key: tuple[int, ...]) -> Array:
        """Estimates of tr((P - M⁻¹) D), by operator, from many probes on the second level alone."""
        rows, nodes, found = self._rows, operators[0].nodes, []
        coarse = [KroneckerSum(self._slow.in_time(d.time), d.space) for d in operators]
        for first in range(0, _PROBES, _AT_ONCE):
            noise = [
                rows.normal((*key, number), nodes) for number in range(first, first + _AT_ONCE)
            ]
            z, image = self._average.draw_with_image(np.array(noise))
            loads = np.zeros((len(z), rows.total, nodes))
            loads[:, rows.own] = image
            excess = rows.team.sum(self._slow.factor.share(rows.team.sum(loads)))[:, rows.own] - z
            found.append([dots(rows.team, excess, d.apply(rows, z)).mean() for d in coarse])
        return np.mean(found, axis=0)
