"""Scores of predictions for withheld values, and the plain baseline that they are set beside."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from parsinv.base.arrays import Array

LEVELS = (50, 90, 95)
SCORES = ("rmse", "mae", "crps", "log_score", *(f"coverage_{level}" for level in LEVELS))
LAPSE_RATE = -0.0065
"""The standard atmosphere's, in K/m."""

_NEIGHBOURS, _CANDIDATES = 8, 64


def gaussian_scores(error: Array, sd: Array) -> list[float]:
    """In the order of `SCORES`. The log score is minus the mean log density: lower is better."""
    z = error / sd
    log_density = -(z**2 + np.log(2 * np.pi)) / 2
    crps = sd * (z * (2 * ndtr(z) - 1) + 2 * np.exp(log_density) - 1 / np.sqrt(np.pi))
    coverage = [np.mean(abs(z) <= ndtri(0.5 + level / 200)) for level in LEVELS]
    return [*point_scores(error)[:2], crps.mean(), np.mean(np.log(sd) - log_density), *coverage]


def point_scores(error: Array) -> list[float]:
    """A prediction without a spread has its absolute error as CRPS, and no other scores."""
    mae = float(np.mean(abs(error)))
    return [float(np.sqrt(np.mean(error**2))), mae, mae, *[np.nan] * (len(SCORES) - 3)]


def inverse_distance(known: Array, wanted: Array, points: Array, offsets: Array) -> Array:
    """Predict the cells `wanted` of `known`, (time, site), which is NaN there.

    Each gets the mean of the 8 nearest sites with a value at that time, weighted by 1 / distance²,
    after `offsets` (lapse rate × elevation) are taken out. If there are none, the site's own
    values are interpolated in time.
    """
    reduced, out = known - offsets, np.full(known.shape, np.nan)
    donors = np.flatnonzero(np.isfinite(known).any(axis=0))
    tree, ranks = KDTree(points[donors]), np.arange(1, min(_CANDIDATES, len(donors)) + 1)
    floor = 1e-6 * (np.ptp(points, axis=0).max() or 1.0)
    for site in np.flatnonzero(wanted.any(axis=0)):
        times = np.flatnonzero(wanted[:, site])
        distance, near = tree.query(points[site], ranks)
        values = reduced[np.ix_(times, donors[near])]
        present = np.isfinite(values)
        weights = (present & (present.cumsum(axis=1) <= _NEIGHBOURS)) / np.maximum(
            distance, floor
        ) ** 2
        own = np.flatnonzero(np.isfinite(reduced[:, site]))
        guess = (
            np.interp(times, own, reduced[own, site])
            if len(own)
            else np.full(len(times), np.nanmean(reduced[:, donors[near]]))
        )
        total = weights.sum(axis=1)
        out[times, site] = np.divide(
            (weights * np.nan_to_num(values)).sum(axis=1), total, out=guess, where=total > 0
        )
    return out + offsets
