"""One site's values beside what the others lead us to expect."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from parsinv.base.arrays import Array

_MAD_TO_SD = 1.4826

_PRIOR_VALUES = 10
"""A site's own scatter counts as much as the network's once it has so many values."""

_BIWEIGHT, _ROUNDS = 4.685, 8
"""Tukey's constant, for 95% efficiency, and the reweightings that shed a wrong month."""


class Finding(NamedTuple):
    """The values of a record from `first` up to `stop`, and the `evidence` in words."""

    kind: str
    first: int
    stop: int
    evidence: str


def robust_sd(errors: Array) -> float:
    return _MAD_TO_SD * float(np.median(abs(errors))) + 1e-300


@dataclass(frozen=True)
class Record:
    """In the order of time. `sd` is the usual size of `value` - `expected`. `factors` is (value,
    component) for the site's own terms, which the fit will have bent towards any wrong values.
    """

    value: Array
    expected: Array
    sd: Array
    factors: Array

    @property
    def z(self) -> Array:
        return (self.value - self.expected) / self.sd

    def refitted(self, trusted: Array) -> "Record":
        """With the site's own terms and its scatter taken robustly from the `trusted` values."""
        if trusted.sum() < _PRIOR_VALUES * self.factors.shape[1]:
            return self
        x, errors = self.factors / self.sd[:, None], self.value - self.expected
        left = (errors - np.median(errors[trusted])) / self.sd
        for _ in range(_ROUNDS):
            reach = _BIWEIGHT * robust_sd(left[trusted])
            weights = trusted * (1 - np.minimum(abs(left) / reach, 1) ** 2) ** 2
            gram = x.T * weights @ x
            own = np.linalg.lstsq(gram, x.T @ (weights * self.z))[0]
            left = self.z - x @ own
        share = trusted.sum() / (trusted.sum() + _PRIOR_VALUES)
        scatter = np.sqrt(share * robust_sd(left[trusted]) ** 2 + 1 - share)
        return replace(self, expected=self.expected + self.factors @ own, sd=self.sd * scatter)
