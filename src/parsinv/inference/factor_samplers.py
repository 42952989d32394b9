"""Joint samples from sparse factors: of one θ, or of a mixture over θ."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from parsinv.backends.factored.backend import Factored
from parsinv.backends.method import JOINT_SAMPLES
from parsinv.base.arrays import Array
from parsinv.base.progress import Progress
from parsinv.inference.integration import Quadrature
from parsinv.inference.posterior import deviations_at, draws_at
from parsinv.linalg.parallel import Team
from parsinv.posterior.prediction import Draw, Posterior

_NUMBERS_AT_ONCE = 1 << 24
"""Draws × unknowns, 128 MB. Every such batch factors each of a mixture's points again."""


class FactorSampler(ABC):
    """As a `Sampler`. Each rank draws the problem whole, and keeps its own steps."""

    def __init__(self, backend: Factored, team: Team, posterior: Posterior) -> None:
        self._backend, self.rows = backend, backend.source.rows(team)
        lasting = posterior.lasting.mean if posterior.lasting else np.zeros(0)
        self.mean = Draw(posterior.moments(self.rows.own).mean, lasting, posterior.effect_mean)

    def draws(self, count: int, seed: int) -> Iterator[Draw]:
        """Sample k depends on `seed` and k alone."""
        size = max(len(self._backend.start()), self.rows.total * self.mean.field.shape[1])
        progress = Progress("joint samples", count)
        for first in range(0, count, batch := max(1, _NUMBERS_AT_ONCE // size)):
            numbers = range(first, min(first + batch, count))
            yield from self._batch(
                [np.random.default_rng([seed, JOINT_SAMPLES, 3, k]) for k in numbers]
            )
            progress.advance(len(numbers))

    @abstractmethod
    def _batch(self, generators: list[np.random.Generator]) -> Iterator[Draw]: ...


class ModeSampler(FactorSampler):
    """At `theta`, whose `covariance` enters to first order."""

    def __init__(
        self, backend: Factored, team: Team, posterior: Posterior, theta: Array, covariance: Array
    ) -> None:
        super().__init__(backend, team, posterior)
        self._deviations = deviations_at(backend, theta, covariance)

    def _batch(self, generators: list[np.random.Generator]) -> Iterator[Draw]:
        u, *rest = self._deviations(generators)
        return map(Draw, *map(np.add, self.mean, (u[:, self.rows.own], *rest)))


class MixtureSampler(FactorSampler):
    """Each sample takes one point of the `rule`, and its own factor."""

    def __init__(
        self, backend: Factored, team: Team, posterior: Posterior, rule: Quadrature
    ) -> None:
        super().__init__(backend, team, posterior)
        self._rule = rule

    def _batch(self, generators: list[np.random.Generator]) -> Iterator[Draw]:
        rule, size = self._rule, len(self._backend.start())
        chosen = np.array([rng.choice(len(rule.weights), p=rule.weights) for rng in generators])
        found: dict[int, Draw] = {}
        for point in np.unique(chosen):
            own = np.flatnonzero(chosen == point)
            white = np.array([generators[k].standard_normal(size) for k in own])
            u, v, effects = draws_at(self._backend, rule.points[point], white)
            found |= zip(own, map(Draw, u[:, self.rows.own], v, effects), strict=True)
        return (found[k] for k in range(len(generators)))
