"""Joint samples from the posterior of the field, the lasting terms and the fixed effects."""

from collections.abc import Iterator

import numpy as np

from parsinv.backends.iterative.engine import Engine
from parsinv.backends.method import JOINT_SAMPLES
from parsinv.base.arrays import Array
from parsinv.base.progress import Progress
from parsinv.linalg.rows import Rows
from parsinv.posterior.prediction import Draw, Posterior

_TOLERANCE = 1e-5
"""The solver's error in a draw with lasting terms, in posterior sd for each unknown."""

_ROUGH = 1e-3
"""The same for draws that are only summarised. The quantiles of 200 err a hundred times more."""


class Sampler:
    """The effects are drawn from their marginal, and the rest given them: the field alone by the
    Lanczos sampler, and with lasting terms by a solve for a load from N(0, Q). Any spread that
    θ gives them is added.
    """

    def __init__(
        self, engine: Engine, theta: Array, posterior: Posterior, rough: bool = False
    ) -> None:
        self._system, self._unknowns = engine.posterior(theta), engine.problem.unknowns
        self._state, self._tolerance = None, _ROUGH if rough else _TOLERANCE
        moments, lasting = posterior.moments(self.rows.own), np.zeros((len(engine.problem.gram), 0))
        if posterior.lasting:
            self._state = engine.lasting(theta, self._system, engine.prior(theta))
            lasting = np.vstack([posterior.lasting.mean, posterior.lasting.loading])
        self.mean = Draw(moments.mean, lasting[0], posterior.effect_mean)
        self._loadings = moments.loading, lasting[1:]
        self._root = np.linalg.cholesky(posterior.effect_covariance)
        self._spread = posterior.spread(self.rows.own) if posterior.spread else None

    @property
    def rows(self) -> Rows:
        return self._system.matrix.rows

    def draws(self, count: int, seed: int) -> Iterator[Draw]:
        """Sample k depends on `seed` and k alone."""
        rng = np.random.default_rng([seed, JOINT_SAMPLES])
        progress, (on_field, on_lasting) = Progress("joint samples", count), self._loadings
        for u, v in self._deviations((seed, JOINT_SAMPLES, 1), range(count)):
            shift = self._root @ rng.standard_normal(len(self._root))
            if spread := self._spread:
                white = rng.standard_normal(len(spread.field))
                u, v = u + np.tensordot(white, spread.field, 1), v + white @ spread.lasting
            yield Draw(
                self.mean.field - np.tensordot(shift, on_field, 1) + u,
                self.mean.lasting - shift @ on_lasting + v,
                self.mean.effects + shift,
            )
            progress.advance()

    def _deviations(self, key: tuple[int, ...], numbers: range) -> Iterator[tuple[Array, Array]]:
        if self._state is None:
            for batch, _ in self._system.sample(key, numbers):
                yield from ((u, np.zeros(0)) for u in batch)
            return
        whole, coupling = self._state.joint.whole, self._state.problem.coupling
        for first in range(0, len(numbers), whole.batch):
            loads = self._state.loads(key, numbers[first : first + whole.batch])
            solution = np.zeros(loads.shape)
            whole.solve(loads, solution, self._tolerance * np.sqrt(self._unknowns))
            yield from zip(coupling.field(solution), coupling.lasting(solution), strict=True)
