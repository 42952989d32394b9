"""Named hyperparameters, as a term or a likelihood declares them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from parsinv.base.arrays import Array

Dimension = Literal["length", "time", "value", "shape"]


@dataclass(frozen=True)
class Scales:
    """What the data say before any fit. Default priors and starts follow from it.

    `sd` and `autocorrelation`, over one `step`, are those of the least-squares residuals.
    `factors` is the size of each lasting term's covariates, by the term's name. With a link,
    the residuals are on its scale, and `mean` is that of the values themselves.
    """

    extent: float
    step: float
    sd: float
    autocorrelation: float
    factors: Mapping[str, float]
    mean: float = 1.0


@dataclass(frozen=True)
class Default:
    """`multiple` × the scale named `of`, to a `power`, over the size of the term `per`'s factors.

    Unlike a lambda, it can be pickled and compared.
    """

    multiple: float
    of: Literal["extent", "step", "sd", "mean"] | None = None
    power: float = 1.0
    per: str | None = None

    def __call__(self, scales: Scales) -> float:
        scale = getattr(scales, self.of) ** self.power if self.of else 1.0
        return self.multiple * scale / (scales.factors[self.per] if self.per else 1.0)


@dataclass(frozen=True)
class Parameter:
    """A positive number, which the optimiser sees as θ with value = exp(`exponent` · θ).
    If it has a `least` value that is its excess, and with a `most` too, its odds between them.

    Its penalised-complexity prior is exponential in value^`power`. A negative power guards
    against values below the prior's limit, and a positive one against values above it. With the
    power 0, θ is one of two normal components of a vector, whose length has that limit.
    `limit` and `start` are the defaults, and `limit_in_words` is for the reference.
    Its unit is that of its `dimension`, divided by those of the covariates in `per`.
    """

    name: str
    meaning: str
    symbol: str
    dimension: Dimension
    power: float
    limit: Callable[[Scales], float]
    limit_in_words: str
    start: Callable[[Scales], float]
    exponent: float = 1.0
    per: tuple[str, ...] = ()
    least: float = 0.0
    most: float = np.inf

    def theta(self, natural: Array | float) -> Array:
        room = self.most - natural if np.isfinite(self.most) else 1.0
        return np.log((natural - self.least) / room) / self.exponent

    def natural(self, theta: Array | float) -> Array:
        if np.isfinite(self.most):
            return self.least + (self.most - self.least) / (1 + np.exp(-self.exponent * theta))
        return self.least + np.exp(self.exponent * theta)


@dataclass(frozen=True)
class Parameters:
    """The components of θ, in order."""

    members: tuple[Parameter, ...]

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self]

    @property
    def exponents(self) -> Array:
        return np.array([parameter.exponent for parameter in self])

    def to_theta(self, natural: Array) -> Array:
        return np.stack([p.theta(natural[..., i]) for i, p in enumerate(self)], axis=-1)

    def to_natural(self, theta: Array) -> Array:
        return np.stack([p.natural(theta[..., i]) for i, p in enumerate(self)], axis=-1)

    def theta_of(self, values: Mapping[str, float]) -> Array:
        """From values by name. Components that have none are NaN."""
        return self.to_theta(np.array([values.get(name, np.nan) for name in self.names]))

    def by_name(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, self.to_natural(theta).tolist(), strict=True))
