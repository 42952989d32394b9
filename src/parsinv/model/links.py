"""Links: how the expected value follows from the linear predictor η.

`size` is each observation's exposure or number of trials. All arrays broadcast.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.quadrature import average

LARGEST_LOG = 200.0  # The cube of its exp is still a finite double.
_LONGEST_STEP = 5.0  # A factor of 150 in a mean or in odds. From below, Newton overshoots an exp.
_SOUGHT = 128.0  # A logit this far out rounds to 0 or 1, whatever a site's effect adds.
_HALVINGS = 30  # They find it to 2e-7.


def bisect(
    rising: Callable[[Array], Array], value: float, low: Array, width: Array, halvings: int
) -> Array:
    """Where a rising function reaches the value, within `width` above `low`."""
    for _ in range(halvings):
        low = low + (width := width / 2) * (rising(low + width) < value)
    return low


class Link(ABC):
    """A link needs itself, its `inverse` and `rough`. Closed forms may replace the rest.

    Attributes:
        name: As in "on the log scale".
        prefix: Makes the name of the values that of η.
        effects: Tells the report's reader what an effect means. `{per}` names an exposure.
        identity: Whether η is the expected value itself.
        exponential: Whether the inverse is exp, so that a spread of η raises the mean.
        most: The bound of the expected value for a size of 1.
        least_scale: The least sd of η that default priors and starts assume.
        longest_step: The bound of one Newton step of η.
    """

    name: ClassVar[str]
    prefix: ClassVar[str] = ""
    effects: ClassVar[str] = ""
    identity: ClassVar[bool] = False
    exponential: ClassVar[bool] = False
    most: ClassVar[float] = np.inf
    least_scale: ClassVar[float] = 0.0
    longest_step: ClassVar[float] = np.inf

    @property
    def probability(self) -> bool:
        """Whether the expected value is one. Maps then need no chance beside it."""
        return self.most == 1

    @property
    def amount(self) -> bool:
        """Whether the expected value is positive and unbounded. Maps then get skewed colours."""
        return not (self.identity or self.probability)

    @abstractmethod
    def __call__(self, share: Array) -> Array:
        """η for this expected value per unit of size; infinite if there is none."""

    @abstractmethod
    def inverse(self, eta: Array, size: Array) -> Array:
        """The expected value."""

    @abstractmethod
    def rough(self, y: Array, size: Array, rate: float) -> Array:
        """y on the link's scale, drawn a little towards the overall `rate` to keep it finite."""

    def mean(self, eta: Array, sd: Array, size: Array) -> Array:
        """Of the `inverse`, where η is uncertain by `sd`."""
        return average(lambda x: self.inverse(x, size), eta, sd)

    def spread(self, eta: Array, sd: Array, site_sd: Array, size: Array, mean: Array) -> Array:
        """The sd of `mean(η, site_sd, size)`, where η is uncertain by `sd`, about its `mean`."""
        return np.sqrt(average(lambda x: (self.mean(x, site_sd, size) - mean) ** 2, eta, sd))

    def solve(self, value: float, sd: Array, size: Array) -> Array:
        """The η whose `mean` is this value; infinite if there is none."""
        plain = self(value / size)
        if not sd.any():
            return plain
        far = np.full(len(size), _SOUGHT)
        found = bisect(lambda eta: self.mean(eta, sd, size), value, -far, 2 * far, _HALVINGS)
        return np.where(np.isfinite(plain), found, plain)


class Identity(Link):
    name, identity = "identity", True

    def __call__(self, share: Array) -> Array:
        return share

    def inverse(self, eta: Array, size: Array) -> Array:
        return eta

    def rough(self, y: Array, size: Array, rate: float) -> Array:
        return y

    def mean(self, eta: Array, sd: Array, size: Array) -> Array:
        return eta

    def spread(self, eta: Array, sd: Array, site_sd: Array, size: Array, mean: Array) -> Array:
        return sd

    def solve(self, value: float, sd: Array, size: Array) -> Array:
        return np.asarray(value)


class Log(Link):
    name, prefix, exponential = "log", "log of the expected ", True
    least_scale, longest_step = 1.0, _LONGEST_STEP
    effects = (
        "Effects and sds are of the log of the expected value{per}, so an effect b multiplies it "
        "by exp(b)."
    )

    def __call__(self, share: Array) -> Array:
        return np.log(np.maximum(share, 0))

    def inverse(self, eta: Array, size: Array) -> Array:
        return size * np.exp(np.minimum(eta, LARGEST_LOG))

    def rough(self, y: Array, size: Array, rate: float) -> Array:
        return np.log(y / size + rate / 10)

    def mean(self, eta: Array, sd: Array, size: Array) -> Array:
        return self.inverse(eta + sd**2 / 2, size)

    def spread(self, eta: Array, sd: Array, site_sd: Array, size: Array, mean: Array) -> Array:
        return mean * np.sqrt(np.expm1(sd**2))

    def solve(self, value: float, sd: Array, size: Array) -> Array:
        return self(value / size) - sd**2 / 2


class Logit(Link):
    name, prefix, most = "logit", "log-odds of ", 1.0
    least_scale, longest_step = 1.0, _LONGEST_STEP
    effects = (
        "Effects and sds are of the logit of the probability, so an effect b multiplies the odds "
        "by exp(b)."
    )

    def __call__(self, share: Array) -> Array:
        return np.log(np.maximum(share, 0)) - np.log(np.maximum(1 - share, 0))

    def inverse(self, eta: Array, size: Array) -> Array:
        with np.errstate(over="ignore"):
            return size / (1 + np.exp(-eta))

    def rough(self, y: Array, size: Array, rate: float) -> Array:
        return np.log((y + rate / 2) / (size - y + (1 - rate) / 2))


@dataclass(frozen=True)
class SquareRoot(Link):
    """With z = η + Gaussian noise, the value is z² if z is above the root of `limit`, and else 0.

    So the link itself undoes the `inverse` only where the noise and the limit are small.
    """

    limit: float
    noise_sd: float

    name, prefix = "square-root", "latent square root of "
    effects = "Effects and sds are of the value's square root, before it is cut off."

    def __call__(self, share: Array) -> Array:
        return np.where(share > 0, np.sqrt(abs(share)), -np.inf)

    def inverse(self, eta: Array, size: Array) -> Array:
        return self.moment(2, eta, 0.0)

    def rough(self, y: Array, size: Array, rate: float) -> Array:
        return np.where((y > 0) & (y >= self.limit), np.sqrt(y), -np.sqrt(rate))

    def mean(self, eta: Array, sd: Array, size: Array) -> Array:
        return self.moment(2, eta, sd)

    def moment(self, power: int, eta: Array, sd: Array | float) -> Array:
        """Of z above the limit's root, where η itself is uncertain by `sd`."""
        from scipy.special import ndtr

        cut, sd = np.sqrt(self.limit), np.hypot(sd, self.noise_sd)
        edge = sd * np.exp(-(((cut - eta) / sd) ** 2) / 2) / np.sqrt(2 * np.pi)
        before, last = 0 * edge, ndtr((eta - cut) / sd)
        for k in range(power):
            before, last = last, eta * last + k * sd**2 * before + cut**k * edge
        return np.maximum(last, 0)


IDENTITY, LOG, LOGIT = Identity(), Log(), Logit()
