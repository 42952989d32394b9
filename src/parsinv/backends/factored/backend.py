"""The factored back end. Its results are exact, so it needs no tolerances."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from parsinv.backends.factored.dense import Cells
from parsinv.backends.factored.design import Assembled, read_design
from parsinv.backends.factored.marginals import by_step, marginals, wanted_pairs
from parsinv.backends.factored.prior import WholePrior
from parsinv.backends.factored.sparse import SparseFactor, Sparsity
from parsinv.backends.interface import LeastSquares, Need, Traces
from parsinv.backends.method import Factoring
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.linalg.operators.spectral import Modes
from parsinv.linalg.parallel import Team
from parsinv.posterior.marginals import Marginals

T = TypeVar("T")

_TOLERANCE = 1e-5
"""Of the latent mode, in sd, so that differences of the objective are smooth."""


class Factor(Protocol):
    """The posterior at one θ, with a weight for each observation."""

    log_ratio: float

    def fit(self, values: Array) -> Array:
        """The unknowns' mean for each of a stack of observed values."""

    def solve(self, loads: Array) -> Array:
        """The covariance times a stack of vectors."""

    def variances(self) -> Array:
        """Of the observations' linear predictors."""

    def traces(self) -> Array:
        """Of each operator, against the prior's covariance less the posterior's."""


class Factored:
    """A `Backend`. The first rank does the work. One that is `final` can give marginals."""

    information_reach, mode_tolerance = 0.0, 1e-8

    def __init__(self, source: Source, team: Team, way: Factoring, final: bool = False) -> None:
        self.source, self.team, self._way, self._final = source, team, way, final
        self.kept: dict[str, Array] = {}

    @cached_property
    def design(self) -> Assembled:
        return read_design(self.source)

    @cached_property
    def laplacian(self) -> Modes | None:
        return None if self.source.model.factored else self.source.field.laplacian_modes()

    @cached_property
    def pattern(self) -> Cells | Sparsity:
        if self._way == "dense":
            assert self.laplacian
            return Cells(self.source, self.design, self.laplacian)
        wanted = list(wanted_pairs(self.source).values()) if self._final else []
        return Sparsity(self.source, self.design, self._way == "banded", wanted)

    def at(self, theta: Array) -> "FactoredLatent":
        return FactoredLatent(self, theta)

    def start(self) -> Array:
        return self.design.start

    def needs_information(self, need: Need) -> bool:
        return need.curvature

    def on_ranks(self, work: Callable[[Need], T], need: Need) -> T:
        return self.team.once(lambda: work(replace(need, tolerance=_TOLERANCE)))


class FactoredLatent:
    """A `Latent`. `noise` has the precisions of Gaussian values."""

    def __init__(self, backend: Factored, theta: Array) -> None:
        self._source, self._design = backend.source, backend.design
        self._prior = WholePrior(backend.source, backend.laplacian, theta)
        self._given = backend.pattern.at(self._prior).given
        self.responses, self.pull = backend.design.responses, self._prior.pull
        self.images = self._prior.images
        self.noise = backend.source.model.noise_precision(theta) * backend.design.weight

    def signal(self, x: Array) -> Array:
        return (self._design.matrix @ x.T).T

    def gather(self, values: Array) -> Array:
        return (self._design.transposed @ values.T).T

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        source = self._source
        ends = source.field_steps * len(source.mesh.nodes), -len(source.regression.basis)
        u, v, effects = np.split(x, ends, axis=1)
        return by_step(source, u, len(source.mesh.nodes)), v, effects

    def inner(self, left: Array, right: Array) -> Array:
        return left @ right.T

    def forms(self, left: Array, right: Array) -> Array:
        return np.array([self._prior.images(x) @ y for x, y in zip(left, right, strict=True)])

    def least_squares(self, need: Need) -> LeastSquares:
        y, posterior = self.responses.value, self.linearise(self.noise, 0.0)
        x = posterior.factor.fit(y[None])
        deviance = self.noise @ (y - self.signal(x)[0]) ** 2 + x[0] @ self.pull(x[0])
        return LeastSquares(x[0], posterior, len(y), deviance, np.log(self._design.weight).sum())

    def linearise(
        self, weights: Array, tolerance: float, final: bool = False
    ) -> "FactoredPosterior":
        return FactoredPosterior(self._prior, self._given(weights), weights)

    def marginals(
        self, weights: Array | None, values: Array | None
    ) -> tuple[Marginals, Callable[[], Array]]:
        factor = self._given(self.noise if weights is None else weights)
        assert isinstance(factor, SparseFactor)
        mean = factor.fit((self.responses.value if values is None else values)[None])[0]
        return marginals(self._source, factor, mean), factor.variances


@dataclass(frozen=True)
class FactoredPosterior:
    """A `Posterior`."""

    prior: WholePrior
    factor: Factor
    weights: Array

    @property
    def log_ratio(self) -> float:
        return self.factor.log_ratio

    def solve(self, loads: Array, tolerance: float, reduction: float) -> Array:
        return self.factor.solve(loads)

    def forms(self, x: Array, loads: Array) -> tuple[Array, Array]:
        images, effects = self.prior.images(x), self.prior.effects
        before = images @ self.prior.solve(images).T
        before += effects.forms(images[:, -len(effects.precision) :])
        every = np.vstack([images, loads])
        return before, every @ self.factor.solve(every).T

    def traces(self, need: Need, against: Array | None, on_sds: Array | None) -> Traces:
        return Traces(self.factor.traces(), 0.0 if against is None else self.factor.variances())

    def leverages(self) -> Array:
        return self.weights * self.factor.variances()
