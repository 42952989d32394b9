"""Gaussian noise of one precision."""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.parameters import Parameter

NOISE_SD = Parameter(
    name="noise_sd",
    meaning="sd of the observation noise",
    symbol="tau",
    dimension="value",
    power=1,
    limit=lambda scales: scales.sd,
    limit_in_words="the sd of the least-squares residuals",
    start=lambda scales: scales.sd / 3,
    exponent=-0.5,
)


@dataclass(frozen=True)
class Gaussian:
    """Its θ is log τ."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (NOISE_SD,)

    @property
    def slopes(self) -> Array:
        return np.ones(1)

    def precision(self, theta: Array) -> float:
        return float(np.exp(theta.item()))

    def observation_sd(self, theta: Array, sd: Array | float) -> Array:
        return np.hypot(sd, np.exp(NOISE_SD.exponent * theta.item()))
