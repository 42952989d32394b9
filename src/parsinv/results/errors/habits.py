"""A fitted site's own habits, which fill its gaps better than the field alone.

A station may be read some hours early or late, and a valley follows some neighbours more than
others. So each site's leave-one-out errors get a ridge regression: on how its neighbours depart
from its field, on their change from the time before and to the next, and on that field itself.
"""

import numpy as np
from scipy.spatial import KDTree

from parsinv.base.arrays import Array
from parsinv.results.errors.leave_one_out import LeftOut
from parsinv.results.errors.records import field_at_sites, side_by_side, table
from parsinv.results.fitted import Fitted

_NEIGHBOURS = 8
"""About the first ring around a site, and a few of the second."""

_SHARE_SD = 0.1
"""The prior sd of a coefficient."""

_BLOCKS = 12
"""Each of these runs of a site's values is predicted from the others, to judge the regression."""

_FEWEST_VALUES = 60
"""With fewer, the prior leaves next to nothing of the coefficients."""

_WILD = 5.0
"""In sds. A value's weight, and a neighbour's departure, are held back from here on."""


def gap_corrections(fit: Fitted, found: LeftOut, sd: Array) -> tuple[Array | None, Array]:
    """What to add in each gap, by (time, site); and by site, the share of the errors' variance that
    is then left. Unless that gains over all sites, nothing is added. `sd` is that of the errors.
    """
    rows, terms = found.rows, fit.noise_terms
    counts = np.bincount(rows.site_index, minlength=len(rows.sites.ids))
    ratio, seen = np.ones(len(counts)), np.flatnonzero(counts >= _FEWEST_VALUES)
    if not (terms and terms.unknowns.on_sites.any() and side_by_side(rows) and len(seen) > 1):
        return None, ratio
    field, errors, sds = field_at_sites(fit), table(rows, rows.value - found.mean), table(rows, sd)
    anomalies = field + table(rows, rows.value - found.fitted)
    ranks = np.arange(1, min(_NEIGHBOURS + 1, len(seen)) + 1)
    near = seen[KDTree(fit.sites[seen]).query(fit.sites[seen], ranks)[1]]
    shift, squares = np.full(field.shape, np.nan, np.float32), np.zeros((2, len(counts)))
    for site, others in zip(seen, near, strict=True):
        known = np.isfinite(errors[:, site])
        own = np.where(known, anomalies[:, site] - errors[:, site], field[:, site])
        x = _predictors(own, anomalies[:, others[others != site][:_NEIGHBOURS]])
        z = errors[known, site] / sds[known, site]
        shares, left = _ridge(x[known] / sds[known, site, None], z)
        shift[~known, site] = x[~known] @ shares
        squares[:, site] = [np.minimum(e**2, _WILD**2).sum() for e in (z, left)]
    if squares[1].sum() >= squares[0].sum():
        return None, ratio
    ratio[seen] = (squares[1, seen] + 1) / (squares[0, seen] + 1)
    return shift, ratio


def _predictors(own: Array, theirs: Array) -> Array:
    """(time, predictor), from the site's field and its neighbours' anomalies; 0 if missing."""
    departures, changes = theirs - own[:, None], np.diff(theirs, axis=0)
    change = np.nansum(changes, axis=1) / np.isfinite(changes).sum(axis=1).clip(1)
    x = np.nan_to_num(np.c_[departures, np.r_[0, change], np.r_[change, 0], own].astype(float))
    reach = _WILD * np.sqrt(np.mean(x**2, axis=0))
    return x.clip(-reach, reach)


def _ridge(x: Array, z: Array) -> tuple[Array, Array]:
    """The coefficients, and each value's error when its block is left out."""
    weighted = x / np.maximum(1, abs(z) / _WILD)[:, None] ** 2
    blocks = np.array_split(np.arange(len(z)), _BLOCKS)
    sums = np.array([weighted[rows].T @ np.c_[x[rows], z[rows]] for rows in blocks])
    without = sums.sum(axis=0) - np.concatenate([sums, 0 * sums[:1]])
    grams = without[..., :-1] + np.eye(x.shape[1]) / _SHARE_SD**2
    shares = np.linalg.solve(grams, without[..., -1:])[..., 0]
    guesses = [x[rows] @ own for rows, own in zip(blocks, shares, strict=False)]
    return shares[-1], z - np.concatenate(guesses)
