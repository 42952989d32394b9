"""The `Predictive` of a hurdle model: the chance of presence times the positive amount."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_expit, ndtr, ndtri

from parsinv.base.arrays import Array
from parsinv.model.links import bisect
from parsinv.model.quadrature import REACH, average
from parsinv.posterior.predictive import Predictive

_STEPS = 0.03, 0.5
"""In sds of the logit. A step should not move the product by more than an sd of the amount."""

_HALVINGS = 22  # They find a quantile's logarithm to 1e-6 of the span that is searched.


@dataclass(frozen=True)
class HurdlePredictive(Predictive):
    """The two parts are independent. `link_sd` is that of the product's logarithm, and `link_mean`
    that of a lognormal with this sd and the product's mean.
    """

    presence: Predictive
    amount: Predictive

    @classmethod
    def of(cls, presence: Predictive, amount: Predictive) -> "HurdlePredictive":
        with np.errstate(invalid="ignore", divide="ignore"):
            logit = presence.link_mean, presence.link_sd
            centre = average(log_expit, *logit)
            variance = average(lambda x: (log_expit(x) - centre) ** 2, *logit)
            mean = amount.link_mean + np.log(presence.mean) - variance / 2
        sd = np.sqrt(amount.link_sd**2 + variance)
        rest = amount.site_sd, amount.size, presence, amount
        return cls(amount.family, amount.theta, mean, sd, *rest, between=amount.between)

    @cached_property
    def mean(self) -> Array:
        return self.presence.mean * self.amount.mean

    @property
    def sd(self) -> Array:
        chance, amount = self.presence, self.amount
        return np.hypot(chance.sd * np.hypot(amount.mean, amount.sd), chance.mean * amount.sd)

    def quantile(self, probability: float) -> Array:
        def search(part: Predictive, _: Array) -> Array:
            assert isinstance(part, HurdlePredictive)
            logs = part._logs[0]
            low = logs[0] + part.amount.link_sd * ndtri(probability)
            return np.exp(bisect(part._below, probability, low, logs[-1] - logs[0], _HALVINGS))

        return self._by_chunks(search)

    def exceedance(self, threshold: float) -> Array:
        def above(part: Predictive, _: Array) -> Array:
            assert isinstance(part, HurdlePredictive)
            return 1 - part._below(np.log(threshold) if threshold > 0 else -np.inf)

        return self._by_chunks(above)

    @cached_property
    def _logs(self) -> tuple[Array, Array]:
        """By (node of the logit, target), the log of the product's median; and the weights."""
        chance, amount = self.presence, self.amount
        step = np.clip(np.min(amount.link_sd / chance.link_sd), *_STEPS)
        nodes = np.arange(-REACH, REACH + step, step)
        etas = chance.link_mean + chance.link_sd * nodes[:, None]
        chances = np.array([chance._given(eta) for eta in etas])
        weights = np.exp(-(nodes**2) / 2)
        return np.log(np.maximum(chances * amount.quantile(0.5), 1e-300)), weights / weights.sum()

    def _below(self, log: Array | float) -> Array:
        logs, weights = self._logs
        return weights @ ndtr((log - logs) / self.amount.link_sd)

    @property
    def observation_sd(self) -> Array:
        chance, amount = self.presence.mean, self.amount
        return np.sqrt(chance * (amount.observation_sd**2 + (1 - chance) * amount.mean**2))

    def observation_cdf(self, y: Array | float) -> Array:
        y = np.broadcast_to(np.asarray(y, float), self.link_mean.shape)
        positive = np.where(y > 0, self.amount.observation_cdf(np.where(y > 0, y, np.nan)), 0 * y)
        return (y >= 0) * (1 - self.presence.mean * (1 - positive)) + 0 * self.link_mean

    def observation_draws(self, count: int, rng: np.random.Generator) -> Array:
        present = rng.uniform(size=(count, len(self.size))) < self.presence.mean
        return self.amount.observation_draws(count, rng) * present
