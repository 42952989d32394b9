"""Noise that varies: the levels that weigh the values, and the spread that predictions get."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from parsinv.base.arrays import Array
from parsinv.model.meshes.projection import Interpolation
from parsinv.posterior.log_variance import NoiseTerms

_WIDEST_RATIO = 25.0
"""No level is further from the sites' median, so a record that is fitted exactly gets a finite
weight. The sds of US stations' temperatures lie within a factor of 3 of theirs.
"""

_DOFS = 1 / np.linspace(1 / 3, 0.005, 67)
"""Even in 1 / ν, as the tails' weight is. Below 3, a few wild values would decide the sd."""

_TAIL_ROWS, _TAIL_STEPS = 20_000, 25
"""So many quantiles stand for all errors; and EM has then found the scale to four digits."""


@dataclass(frozen=True)
class NoiseLevels:
    """The noise variance over `noise_sd`², from the terms that do not change in time.

    `sites` has it at the data's sites. `coefficients` give it anywhere else, as a mean over what a
    site there might add.
    """

    sites: Array
    coefficients: Array

    @classmethod
    def fit(cls, terms: NoiseTerms, counts: Array, mean_squares: Array) -> "NoiseLevels":
        """From tables as for `NoiseTerms.fit`. The levels' mean over the values is 1."""
        coefficients, found = terms.fit(counts, mean_squares), terms.components
        factors, every = found.weights.T * terms.steady, np.arange(len(found.counts))
        own, regional = (
            terms.at(coefficients, terms.sites, site, factors) for site in (every, 0 * every - 1)
        )
        usual = np.median(own[found.counts > 0])
        own = own.clip(usual / _WIDEST_RATIO, usual * _WIDEST_RATIO)
        coefficients[-1] -= np.log(np.average(regional, weights=found.counts))
        return cls(own / np.average(own, weights=found.counts), coefficients)

    def at(self, terms: NoiseTerms, space: Interpolation, site: Array, factors: Array) -> Array:
        regional = terms.at(self.coefficients, space, 0 * site - 1, factors * terms.steady)
        return np.where(site >= 0, self.sites[site], regional)


@dataclass(frozen=True)
class Spread:
    """Errors over the model's own sd follow Student's t with `dof` degrees of freedom, and the
    variance that the noise's terms give with these `coefficients`.
    """

    coefficients: Array
    dof: float

    @classmethod
    def fit(cls, terms: NoiseTerms, time: Array, site: Array, z: Array, own: bool) -> "Spread":
        """To such ratios `z`. Unless the sites' `own` terms will be known, they go to the tails."""
        counts, sums = terms.sums(time, site, z**2)
        coefficients = terms.fit(counts, sums / counts.clip(1))
        variance, dof = student_fit(z**2 / terms.at_sites(coefficients, time, site, own))
        coefficients[-1] += np.log(variance)
        return cls(coefficients, dof)


@dataclass(frozen=True)
class Calibration:
    """The spread at `fitted` sites and at `new` places. In a site's gaps, its habits multiply the
    variance by `gap_ratio`.
    """

    fitted: Spread
    new: Spread
    gap_ratio: Array


def student_fit(squares: Array) -> tuple[float, float]:
    """The variance and the degrees of freedom of a centred t, by maximum likelihood."""
    count = min(len(squares), _TAIL_ROWS)
    squares = np.sort(squares)[((np.arange(count) + 0.5) * len(squares) / count).astype(int)]
    dof, scale = _DOFS[:, None], np.full((len(_DOFS), 1), squares.mean() + 1e-300)
    for _ in range(_TAIL_STEPS):
        weights = 1 / (dof + squares / scale)
        scale = (weights @ squares / weights.sum(axis=1))[:, None].clip(1e-12 * squares.mean())
    kernel = (dof + 1) / 2 * np.log1p(squares / (dof * scale)).mean(axis=1, keepdims=True)
    best = np.argmax(gammaln((dof + 1) / 2) - gammaln(dof / 2) - np.log(dof * scale) / 2 - kernel)
    return float(scale[best, 0] * _DOFS[best] / (_DOFS[best] - 2)), float(_DOFS[best])
