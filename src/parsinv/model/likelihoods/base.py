"""What every likelihood declares."""

from typing import Protocol

from parsinv.base.arrays import Array
from parsinv.model.parameters import Parameter


class Likelihood(Protocol):
    """How observations scatter about the linear predictor. `theta` is its own share of θ."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its share of θ."""

    @property
    def slopes(self) -> Array:
        """The derivatives of the logarithm of `precision` by θ."""

    def precision(self, theta: Array) -> float:
        """τ, the weight of one observation."""

    def observation_sd(self, theta: Array, sd: Array | float) -> Array:
        """The sd of a new observation, where the linear predictor has this `sd`."""
