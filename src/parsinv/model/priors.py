"""Penalised-complexity priors on θ = (log r_s, log r_t, log σ, log τ)."""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array

PARAMETERS = ("range_space", "range_time", "sigma", "noise_sd")

_TO_LOG_NATURAL = np.array([1, 1, 1, -0.5])
# Each prior is exponential in exp(power · θ): 1 / r_s, 1 / √r_t, σ and the noise sd.
_POWERS = np.array([-1, -0.5, 1, -0.5])


def to_theta(natural: Array) -> Array:
    """From the values of `PARAMETERS` to θ."""
    return np.log(natural) / _TO_LOG_NATURAL


def to_natural(theta: Array) -> Array:
    return np.exp(theta * _TO_LOG_NATURAL)


@dataclass(frozen=True)
class Priors:
    """Each range is below its limit, and each sd above its limit, with the given probability."""

    limits: Array
    probabilities: Array

    def _scaled(self, theta: Array) -> Array:
        return -np.log(self.probabilities) * np.exp(_POWERS * (theta - to_theta(self.limits)))

    def log_density(self, theta: Array) -> Array:
        """One term for each component."""
        scaled = self._scaled(theta)
        return np.log(abs(_POWERS) * scaled) - scaled

    def gradient(self, theta: Array) -> Array:
        return _POWERS * (1 - self._scaled(theta))

    def curvature(self, theta: Array) -> Array:
        """The diagonal of minus the Hessian."""
        return _POWERS**2 * self._scaled(theta)
