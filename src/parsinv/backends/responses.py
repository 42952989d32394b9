"""The observed values with their family, as a rank holds them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from parsinv.base.arrays import Array
from parsinv.data.design.batches import Batch
from parsinv.linalg.parallel import Team
from parsinv.model.likelihoods.base import Derivatives, Likelihood

_NODES, _SHARES = hermegauss(9)
_WIDEST = 4.0
"""The outer nodes lie at 4.5 sd, and under a log link the mean comes from `sd` sds above η."""


@dataclass(frozen=True)
class Responses:
    """A rank's observations, with their indices of `time` and `site`. One that lies between two
    ranks' steps is `counted` by the first.

    With an `sd`, each log density is averaged over that much spread of its linear predictor,
    which is first raised by `lift`. The linear predictors are given without their `offset`.
    """

    family: Likelihood
    value: Array
    size: Array
    team: Team
    counted: Array
    time: Array
    site: Array
    sd: Array | None = None
    lift: Array | float = 0.0
    offset: Array | float = 0.0

    @classmethod
    def of(cls, family: Likelihood, batch: Batch, team: Team, counted: Array) -> "Responses":
        where = batch.time_index, batch.site_index
        offset = 0.0 if batch.offset is None else batch.offset
        return cls(family, batch.value, batch.sizes, team, counted, *where, offset=offset)

    def total(self, values: Array) -> Array:
        """Over the last axis, and over all ranks."""
        return self.team.sum(values @ self.counted)

    def inner(self, left: Array, right: Array) -> Array:
        return self.team.sum((left * self.counted) @ right.T)

    def largest(self, values: Array) -> float:
        return max(self.team.collect(float(abs(values).max(initial=0.0))))

    def derivatives(self, theta: Array, eta: Array) -> Derivatives:
        return Derivatives(*self._averaged(self.family.derivatives, theta, eta))

    def log_density(self, theta: Array, eta: Array) -> Array:
        return self._averaged(self.family.log_density, theta, eta)

    def by_theta(self, theta: Array, eta: Array) -> Array:
        return self._averaged(self.family.by_theta, theta, eta)

    def _averaged(self, function: Callable[..., Any], theta: Array, eta: Array) -> Any:
        eta = eta + self.offset if np.ndim(self.offset) else eta
        if self.sd is None:
            return function(theta, self.value, eta, self.size)
        eta = eta + self.lift
        return sum(
            share * np.array(function(theta, self.value, eta + node * self.sd, self.size))
            for node, share in zip(_NODES, _SHARES / _SHARES.sum(), strict=True)
        )

    def blurred(self, variances: Array) -> "Responses":
        """Spread beyond the nodes' reach becomes the lift that gives the same expected value."""
        reached = np.minimum(variances, _WIDEST**2 if self.family.link.exponential else np.inf)
        return replace(self, sd=np.sqrt(reached), lift=(variances - reached) / 2)
