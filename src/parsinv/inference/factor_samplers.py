"""Joint samples from a mixture over θ. Each takes one point of the rule, and its own factor."""

from collections.abc import Iterator

import numpy as np

from parsinv.backends.factored.backend import Factored
from parsinv.backends.method import JOINT_SAMPLES, Factoring
from parsinv.backends.source import Source
from parsinv.base.progress import Progress
from parsinv.inference.integration import Quadrature
from parsinv.inference.posterior import draws_at
from parsinv.linalg.parallel import Team
from parsinv.posterior.prediction import Draw, Posterior

_NUMBERS_AT_ONCE = 1 << 24
"""Draws × unknowns, 128 MB. Every such batch factors each of its points again."""


class MixtureSampler:
    """As a `Sampler`. The problem is small, so each rank draws it whole and keeps its own steps."""

    def __init__(
        self, source: Source, team: Team, way: Factoring, rule: Quadrature, posterior: Posterior
    ) -> None:
        self._backend, self._rule, self.rows = (
            Factored(source, Team(), way),
            rule,
            source.rows(team),
        )
        lasting = posterior.lasting.mean if posterior.lasting else np.zeros(0)
        self.mean = Draw(posterior.moments(self.rows.own).mean, lasting, posterior.effect_mean)

    def draws(self, count: int, seed: int) -> Iterator[Draw]:
        """Sample k depends on `seed` and k alone."""
        rule, size, progress = (
            self._rule,
            len(self._backend.start()),
            Progress("joint samples", count),
        )
        for first in range(0, count, batch := max(1, _NUMBERS_AT_ONCE // size)):
            numbers = range(first, min(first + batch, count))
            generators = [np.random.default_rng([seed, JOINT_SAMPLES, 3, k]) for k in numbers]
            chosen = np.array([rng.choice(len(rule.weights), p=rule.weights) for rng in generators])
            found: dict[int, Draw] = {}
            for point in np.unique(chosen):
                own = np.flatnonzero(chosen == point)
                white = np.array([generators[k].standard_normal(size) for k in own])
                u, v, effects = draws_at(self._backend, rule.points[point], white)
                found |= zip(own, map(Draw, u[:, self.rows.own], v, effects), strict=True)
                progress.advance(len(own))
            yield from (found[k] for k in range(len(numbers)))
