"""What every likelihood declares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.links import Link
from parsinv.model.parameters import Parameter

_STEP = 1e-5  # About the cube root of a double's precision, the best for central differences.
LARGEST_RATE = 1e18  # NumPy draws no Poisson count whose mean is above 9e18.


class Derivatives(NamedTuple):
    """By the linear predictor: the log density's `slope`; the observation's `weight`, which is
    minus the second derivative or its expectation; and the weight's own derivative, `skew`.
    """

    slope: Array
    weight: Array
    skew: Array


@dataclass(frozen=True)
class Likelihood(ABC):
    """How an observation y scatters about the linear predictor η. `theta` is its own share of θ.

    `size` is each observation's exposure or number of trials, as `sized_by` says, and else 1.
    All arrays broadcast. A family declares whether its values are `whole`, and whether 0 has a
    probability of its own, an `atom`. Behind a `hurdle`, that probability is another fit's.
    Unless its log density is `concave` in η, its weights are the expected ones.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    sized_by: ClassVar[Literal["exposure", "trials"] | None] = None
    whole: ClassVar[bool] = False
    atom: ClassVar[bool] = False
    hurdle: ClassVar[bool] = False
    concave: ClassVar[bool] = True

    @property
    @abstractmethod
    def link(self) -> Link: ...

    @abstractmethod
    def kernel(self, theta: Array, y: Array, eta: Array, size: Array) -> Array:
        """The part of the log density that depends on η."""

    @abstractmethod
    def constant(self, theta: Array, y: Array, size: Array) -> Array:
        """The rest of the log density."""

    @abstractmethod
    def derivatives(self, theta: Array, y: Array, eta: Array, size: Array) -> Derivatives: ...

    @abstractmethod
    def variance(self, theta: Array, eta: Array, size: Array) -> Array:
        """Of an observation, given η."""

    @abstractmethod
    def cdf(self, theta: Array, y: Array, eta: Array, size: Array) -> Array:
        """The probability of y or less, given η."""

    @abstractmethod
    def draw(self, theta: Array, eta: Array, size: Array, rng: np.random.Generator) -> Array:
        """An observation for each η."""

    def at(self, theta: Array) -> "Likelihood":
        """The family for predictions, in case its `mean` depends on θ."""
        return self

    def mean(self, eta: Array, size: Array) -> Array:
        """Of an observation, given η."""
        return self.link.inverse(eta, size)

    def log_density(self, theta: Array, y: Array, eta: Array, size: Array) -> Array:
        return self.kernel(theta, y, eta, size) + self.constant(theta, y, size)

    def by_theta(self, theta: Array, y: Array, eta: Array, size: Array) -> Array:
        """(3, parameter, observation): the derivatives by θ of the log density, the slope and the
        weight, by central differences.
        """

        def at(moved: Array) -> Array:
            slope, weight, _ = self.derivatives(moved, y, eta, size)
            return np.array([self.log_density(moved, y, eta, size), slope, weight])

        changes = [
            (at(theta + h) - at(theta - h)) / (2 * _STEP) for h in _STEP * np.eye(len(theta))
        ]
        return np.array(changes).reshape(len(theta), 3, len(y)).swapaxes(0, 1)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    def natural(self, theta: Array) -> list[float]:
        return [float(p.natural(x)) for p, x in zip(self.parameters, theta, strict=True)]
