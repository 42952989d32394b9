"""Penalised-complexity priors on θ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.parameters import Parameters


@dataclass(frozen=True)
class Priors:
    """Each range is below its limit, and each sd above its limit, with the given probability."""

    parameters: Parameters
    limits: Array
    probabilities: Array

    @cached_property
    def _powers(self) -> Array:
        """Each prior is exponential in exp(power · θ)."""
        return np.array([parameter.power * parameter.exponent for parameter in self.parameters])

    def _scaled(self, theta: Array) -> Array:
        beyond = theta - self.parameters.to_theta(self.limits)
        return -np.log(self.probabilities) * np.exp(self._powers * beyond)

    def log_density(self, theta: Array) -> Array:
        """One term for each component."""
        scaled = self._scaled(theta)
        return np.log(abs(self._powers) * scaled) - scaled

    def gradient(self, theta: Array) -> Array:
        return self._powers * (1 - self._scaled(theta))

    def curvature(self, theta: Array) -> Array:
        """The diagonal of minus the Hessian."""
        return self._powers**2 * self._scaled(theta)
