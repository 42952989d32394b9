"""Positive amounts whose logarithm is Gaussian."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.likelihoods.base import Derivatives, Likelihood
from parsinv.model.links import LOG
from parsinv.model.parameters import Default, Parameter

LOG_SD = Parameter(
    name="log_sd",
    meaning="sd of a value's logarithm",
    symbol="log_sd",
    dimension="shape",
    power=1,
    limit=Default(3),
    limit_in_words="3",
    start=Default(0.7, "sd"),
)


class Lognormal(Likelihood):
    """Its θ is the log of that sd. η is the log of the mean, which lies above the median."""

    name, link, sized_by, parameters = "lognormal", LOG, "exposure", (LOG_SD,)

    def _score(self, theta: Array, y: Array, eta: Array, size: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(y, 0) / size) - eta) / np.exp(theta[0]) + np.exp(theta[0]) / 2

    def kernel(self, theta: Array, y: Array, eta: Array, size: Array) -> Array:
        return -(self._score(theta, y, eta, size) ** 2) / 2

    def constant(self, theta: Array, y: Array, size: Array) -> Array:
        return -np.log(np.sqrt(2 * np.pi) * y) - theta[0]

    def derivatives(self, theta: Array, y: Array, eta: Array, size: Array) -> Derivatives:
        slope = self._score(theta, y, eta, size) / np.exp(theta[0])
        return Derivatives(slope, np.full(slope.shape, np.exp(-2 * theta[0])), 0 * slope)

    def variance(self, theta: Array, eta: Array, size: Array) -> Array:
        return self.mean(eta, size) ** 2 * np.expm1(np.exp(2 * theta[0]))

    def cdf(self, theta: Array, y: Array, eta: Array, size: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(self._score(theta, y, eta, size))

    def draw(self, theta: Array, eta: Array, size: Array, rng: np.random.Generator) -> Array:
        sd = np.exp(theta[0])
        return self.mean(rng.normal(eta - sd**2 / 2, sd), size)
