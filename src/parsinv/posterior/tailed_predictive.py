"""The `Predictive` under `model.noise`, where a new observation follows Student's t."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, stdtr, stdtrit

from parsinv.base.arrays import Array
from parsinv.posterior.predictive import Predictive


@dataclass(frozen=True)
class TailedPredictive(Predictive):
    """Each target has its own `noise_sd`. The whole error has `dof` degrees of freedom."""

    noise_sd: Array
    dof: Array

    @property
    def observation_sd(self) -> Array:
        return np.hypot(self.whole_sd, self.noise_sd)

    @property
    def _scale(self) -> Array:
        return self.observation_sd * np.sqrt(1 - 2 / self.dof)

    def observation_cdf(self, y: Array | float) -> Array:
        return stdtr(self.dof, (y - self.link_mean) / self._scale)

    def observation_quantile(self, probability: float) -> Array:
        dofs, which = np.unique_inverse(self.dof)
        return self.link_mean + self._scale * stdtrit(dofs, probability)[which]

    def observation_draws(self, count: int, rng: np.random.Generator) -> Array:
        return self.link_mean + self._scale * rng.standard_t(self.dof, (count, len(self.dof)))

    def observations_about(self, eta: Array, rng: np.random.Generator) -> Array:
        """From joint draws of η with the site effects, (draw, target). Each has its own tail."""
        errors = eta - self.link_mean + self.noise_sd * rng.standard_normal(eta.shape)
        return self.link_mean + errors * np.sqrt(
            (self.dof - 2) / rng.chisquare(self.dof, eta.shape)
        )

    def losses(self, y: Array) -> tuple[Array, Array]:
        """Each value's CRPS (Jordan, Krüger and Lerch 2019) and log score."""
        dof, scale = self.dof, self._scale
        z, log_beta = (y - self.link_mean) / scale, betaln(0.5, dof / 2)
        log_density = -(dof + 1) / 2 * np.log1p(z**2 / dof) - log_beta - np.log(dof) / 2
        apart = np.sqrt(dof) * np.exp(betaln(0.5, dof - 0.5) - 2 * log_beta)
        rest = 2 * (np.exp(log_density) * (dof + z**2) - apart) / (dof - 1)
        return scale * (z * (2 * stdtr(dof, z) - 1) + rest), np.log(scale) - log_density
