"""Priors on θ that shrink towards a simpler model."""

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
        """A penalised-complexity prior is exponential in exp(power · θ)."""
        return np.array([parameter.power * parameter.exponent for parameter in self.parameters])

    @cached_property
    def _precisions(self) -> Array:
        """Of the normal priors, and 0 for the others. A pair's length is Rayleigh's."""
        normal = self._powers == 0
        limits = np.where(normal, self.parameters.to_theta(self.limits), 1)
        return -2 * np.log(self.probabilities) / limits**2 * normal

    def _scaled(self, theta: Array) -> Array:
        beyond = theta - self.parameters.to_theta(self.limits)
        return -np.log(self.probabilities) * np.exp(self._powers * beyond) * (self._powers != 0)

    def log_density(self, theta: Array) -> Array:
        """One term for each component."""
        scaled, precisions = self._scaled(theta), self._precisions
        constant = abs(self._powers) * scaled + np.sqrt(precisions / (2 * np.pi))
        return np.log(constant) - scaled - precisions * theta**2 / 2

    def gradient(self, theta: Array) -> Array:
        return self._powers * (1 - self._scaled(theta)) - self._precisions * theta

    def curvature(self, theta: Array) -> Array:
        """The diagonal of minus the Hessian."""
        return self._powers**2 * self._scaled(theta) + self._precisions
