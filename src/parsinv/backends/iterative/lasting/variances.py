"""The covariance explained by the lasting terms: exact, or probed to an accuracy."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy.sparse as sp

from parsinv.backends.iterative.lasting.monitor import ErrorMonitor
from parsinv.backends.iterative.lasting.problem import LastingProblem
from parsinv.backends.iterative.lasting.state import LastingState
from parsinv.backends.method import LASTING_SAMPLES, Method
from parsinv.base.arrays import Array
from parsinv.base.progress import Progress, log
from parsinv.linalg.lasting.probing import Prober, colour
from parsinv.linalg.lasting.tally import ExplainedCovariance, LastingTally
from parsinv.linalg.selected.refinement import STANDARD_ERRORS
from parsinv.linalg.selected.tally import SelectedInverse
from parsinv.posterior.slots import cross_products

_PROBES, _YEAR = 64, 366
"""In one round, to begin with, on up to so many steps. Over a longer period the field averages out
of the lasting terms, so the coarse problem misses less, and they fall with the root of its length.
"""

_BATCH = 16
"""Probes that share their solves: the incomplete factor takes 16 at the cost of one."""

_FEWEST_COLOURS = 8
"""With fewer, the sites that share a probe are close, and add much noise to each other."""

_FURTHER_ROUNDS, _MOST_ROUNDS = 3, 8
"""Rounds cut the error by their root alone. To start again with twice the colours costs four."""

_MOST_GROWTH = 8
"""The error falls at least as the colours grow, and faster once they part a triangle's sites."""

_NUGGET = 8
"""Times the noise in w at the site with most values. With 1, the error at the sites on a day with
few values was over twice as large, on real TMAX and TMIN; with 32, that at the nodes takes over.
"""

_SINGLE_UNKNOWNS = 100_000
"""Above this, the sums are kept in single precision, for half the memory."""


@dataclass(frozen=True)
class Variances:
    """`error` is the standard error of the field's variance, and `site_error` the largest relative
    one of the signal's sd at a site, on this rank's steps.
    """

    explained: ExplainedCovariance
    error: Array | float = 0.0
    site_error: float = 0.0
    probes: int = 0


def lasting_variances(state: LastingState, method: Method, given: SelectedInverse) -> Variances:
    """`given` is the field's covariance given v. A small miss of the accuracy gets another round
    of probes, and a large one starts again with more colours. At worst each site gets its own,
    which leaves no error.
    """
    problem = state.problem
    if method.plan.strict:
        tally = _tally(problem, single=False)
        for columns in state.joint.columns():
            tally.add(columns, columns)
        return Variances(tally.result())

    rows, profiles = problem.coupling.rows, problem.at_knots.shape[1]
    colours = max(_FEWEST_COLOURS, int(_PROBES / profiles / max(rows.total / _YEAR, 1) ** 0.5))
    rounds = _Rounds(state, method, given, colours)
    while rounds.noisy and method.schedule.grow_samples:
        worst = max(rows.team.collect(rounds.monitor.worst()))
        excess, done = STANDARD_ERRORS * worst / method.accuracy, rounds.monitor.rounds
        if not excess > 1:
            break
        log.info("  Monte Carlo error up to %.2g%% of an sd: probing again", 100 * worst)
        if done < _MOST_ROUNDS and done * (excess**2 - 1) < _FURTHER_ROUNDS:
            rounds.add()
        else:
            del rounds
            colours *= int(np.clip(excess, 2, _MOST_GROWTH))
            rounds = _Rounds(state, method, given, colours)
    return rounds.result()


def _tally(problem: LastingProblem, single: bool) -> LastingTally:
    space, coupling = problem.space, problem.coupling
    return LastingTally(
        space,
        problem.unknowns.mesh.edges,
        cross_products(problem.unknowns, coupling.corners, coupling.weights),
        np.column_stack(sp.triu(space.wanted[space.size :, space.size :]).coords),
        np.float32 if single else np.float64,
    )


class _Rounds:
    """Two rounds of probes to begin with. Where each site can have probes of its own for the same
    cost, it gets them, and one round leaves no noise.
    """

    def __init__(
        self, state: LastingState, method: Method, given: SelectedInverse, colours: int
    ) -> None:
        problem, joint, coupling = state.problem, state.joint, state.problem.coupling
        self._joint, self._sites = joint, np.flatnonzero(problem.counts)
        self.noisy = len(self._sites) > 2 * colours
        self._colours = colours if self.noisy else len(self._sites)
        self._points = problem.places
        self._rng = np.random.default_rng([method.seed, LASTING_SAMPLES])
        self._shape = problem.at_knots.shape[1], len(self._points)
        energy = (problem.at_knots**2).mean(axis=0).clip(1e-300) * problem.counts.max()
        precision = np.tile(joint.field.matrix.precision * energy / _NUGGET, len(self._points))
        self._prober = Prober(joint, precision, method.accuracy)
        self._tally = _tally(problem, coupling.rows.total * coupling.nodes > _SINGLE_UNKNOWNS)
        self.monitor = ErrorMonitor(problem, given, joint.coarse.covariance, method.focus)
        for _ in range(1 + self.noisy):
            self.add()

    def add(self) -> None:
        chosen, signs = np.full(len(self._points), -1), self._rng.choice([-1.0, 1.0], self._shape)
        chosen[self._sites] = colour(self._points[self._sites], self._colours, self._rng)
        progress = Progress("probing the lasting terms", self._colours * len(signs))
        for probes in _batches(chosen, signs, min(self._joint.whole.batch, _BATCH)):
            for products in self._prober.missed(probes):
                self._tally.add(*products)
                self.monitor.add(*products)
            progress.advance(len(probes))
        self.monitor.end_round()

    def result(self) -> Variances:
        monitor = self.monitor
        self._tally.average(monitor.rounds, self._joint.coarse.covariance)
        found = Variances(
            self._tally.result(), probes=monitor.rounds * self._colours * self._shape[0]
        )
        if self.noisy:
            return replace(found, error=monitor.field_error(), site_error=monitor.site_error())
        return found


def _batches(colours: Array, signs: Array, size: int) -> Iterator[Array]:
    """A probe on w for each colour and profile. `signs` is (profile, site)."""
    every = list(product(range(colours.max() + 1), range(len(signs))))
    for first in range(0, len(every), size):
        some = every[first : first + size]
        probes = np.zeros((len(some), *signs.T.shape))
        for probe, (chosen, profile) in zip(probes, some, strict=True):
            probe[:, profile] = signs[profile] * (colours == chosen)
        yield probes.reshape(len(some), -1)
