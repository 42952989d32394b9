"""Scores of a predictive distribution that is not Gaussian, one for each value."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from parsinv.base.arrays import Array
from parsinv.model.likelihoods.base import Likelihood
from parsinv.posterior.hurdle_predictive import HurdlePredictive
from parsinv.posterior.predictive import Predictive

# Time against the mean CRPS's Monte Carlo error, which goes by the number of all draws.
_ALL_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 1 << 22, 64, 4096
_DRAWS_AT_ONCE = 1 << 20  # 8 MB an array.
# In sds, enough for a far outlier; and in logs below the peak, a share of 2e-9.
_REACH, _NEGLIGIBLE = 12.0, 20.0
_GRIDS = (25, 25, 97)  # Two coarse ones find the integrand, and a fine one sums it.


def randomised_pit(
    family: Likelihood, cdf: Callable[[Array], Array], y: Array, rng: np.random.Generator
) -> Array:
    """The `cdf` at y, or a random point of its jump there. It is uniform if the cdf is right."""
    below = upto = cdf(y)
    if family.whole:
        below = cdf(y - 1)
    elif family.atom:
        below = np.where(y > 0, upto, 0)
    return below + rng.uniform(size=len(y)) * (upto - below)


def covered(pit: Array, level: float) -> Array:
    """Which values lie in the central interval of `level` per cent."""
    return abs(pit - 0.5) <= level / 200


def crps(found: Predictive, y: Array, rng: np.random.Generator) -> Array:
    """E|X - y| - E|X - X'| / 2, without bias, from draws. Fewer values get more draws each."""
    count = int(np.clip(_ALL_DRAWS // len(y), _FEWEST_DRAWS, _MOST_DRAWS))
    levels, out = np.linspace(0, 1, count), np.empty(len(y))
    for first in range(0, len(y), step := _DRAWS_AT_ONCE // count):
        rows = slice(first, first + step)
        left = np.sort(found.take(rows).observation_draws(count, rng).T) - y[rows, None]
        out[rows] = 2 * np.mean(left * ((left > 0) - levels), axis=1)
    return out


def log_score(found: Predictive, y: Array) -> Array:
    """Minus the log of the density, or of the probability where y has one of its own.

    A large count pins the linear predictor down, so the grid closes in on where the integrand is.
    """
    if isinstance(found, HurdlePredictive):
        out, seen = log_score(found.presence, np.sign(y)), np.flatnonzero(y > 0)
        out[seen] += log_score(found.amount.take(seen), y[seen])
        return out
    family, theta, out = found.family, found.theta, np.empty(len(y))
    for first in range(0, len(y), step := _DRAWS_AT_ONCE // max(_GRIDS)):
        rows = slice(first, first + step)
        mean, sd, size, seen = (x[rows] for x in (found.link_mean, found.whole_sd, found.size, y))
        low, high = np.full(len(seen), -_REACH), np.full(len(seen), _REACH)
        for nodes in _GRIDS:
            z, gap = np.linspace(low, high, nodes), (high - low) / (nodes - 1)
            logs = family.kernel(theta, seen, mean + sd * z, size) - z**2 / 2
            counts = logs >= logs.max(axis=0) - _NEGLIGIBLE
            low = np.where(counts, z, _REACH).min(axis=0) - gap
            high = np.where(counts, z, -_REACH).max(axis=0) + gap
        out[rows] = logsumexp(logs, axis=0) + np.log(gap / np.sqrt(2 * np.pi))
    return -out - family.constant(theta, y, found.size)
