"""Sites whose values belong somewhere else: to another place, or to another height."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from parsinv.base.arrays import Array
from parsinv.results.errors.leave_one_out import LeftOut
from parsinv.results.errors.records import field_at_sites, side_by_side, table
from parsinv.results.fitted import Fitted
from parsinv.results.suspects.record import robust_sd

_FEWEST_VALUES, _FEWEST_SITES = 30, 10
"""With fewer, the best of many matches is chance, and no offset is unusual."""

_WINDOW = 31
"""What changes more slowly than a month of days is left out, as is the climate."""

_NEAREST, _BETTER = 12, 0.8
"""A farther site must leave less than this share of the variance that the best of so many
neighbours does. Its own neighbours must be better too, since two airports can be alike by their
hour of reading. The field is no yardstick: a misplaced site pulls it along.
"""

_ODD_OFFSET = 7.0
"""In robust sds of the sites' offsets, which have heavy tails: valleys, peaks and shores."""

_SITES_AT_ONCE = 512  # Bounds the memory.


def misplaced(
    fit: Fitted, found: LeftOut, alone: Array, trusted: Array
) -> Iterator[tuple[int, str]]:
    """Each such site with the evidence, from the `trusted` rows. `alone` is what is expected
    without the sites' own terms.
    """
    counts = np.bincount(found.rows.site_index[trusted], minlength=len(fit.sites))
    seen = np.flatnonzero(counts >= _FEWEST_VALUES)
    if len(seen) < _FEWEST_SITES:
        return
    named = dict(_elsewhere(fit, found, trusted, seen)) if side_by_side(found.rows) else {}
    yield from named.items()
    errors = (found.rows.value - alone)[trusted]
    offsets = np.bincount(found.rows.site_index[trusted], errors, len(counts))[seen] / counts[seen]
    # An offset that is lost in a single value's error does no harm.
    limit = max(_ODD_OFFSET * robust_sd(offsets - np.median(offsets)), 2 * robust_sd(errors))
    for site, offset in zip(seen.tolist(), offsets, strict=True):
        if abs(offset) > limit and site not in named:
            side = "above" if offset > 0 else "below"
            yield site, f"{abs(offset):.3g} {side} what its place and covariates explain"


def _elsewhere(
    fit: Fitted, found: LeftOut, trusted: Array, seen: Array
) -> Iterator[tuple[int, str]]:
    rows, field = found.rows, field_at_sites(fit)
    anomalies = field + table(rows, np.where(trusted, rows.value - found.fitted, np.nan))
    own = _quick(anomalies[:, seen])
    others = np.where(np.isnan(own), _quick(field[:, seen]), own)
    ranks = np.arange(min(_NEAREST, len(seen) // 2) + 1) + 1
    near = KDTree(fit.sites[seen]).query(fit.sites[seen], ranks)[1]
    doubted = []
    for some in np.array_split(np.arange(len(seen)), -(-len(seen) // _SITES_AT_ONCE)):
        present, values = np.isfinite(own[:, some]).astype(np.float32), np.nan_to_num(own[:, some])
        misses = np.sum(values**2, axis=0)[:, None] - 2 * values.T @ others + present.T @ others**2
        misses = misses.clip(0) / present.sum(axis=0)[:, None]
        np.put_along_axis(misses, some[:, None], np.inf, axis=1)
        at_home = np.take_along_axis(misses, near[some], axis=1).min(axis=1)
        for k in np.flatnonzero(misses.min(axis=1) < _BETTER * at_home):
            doubted.append((misses[k].min() / at_home[k], some[k], at_home[k], misses[k].copy()))
    named = np.zeros(len(seen), bool)
    for _, k, at_home, misses in sorted(doubted):
        # A misplaced site's true neighbours follow it too, which is no fault of theirs.
        away = np.where(named, np.inf, misses)
        around, at_own = np.median(misses[near[[away.argmin(), k]]], axis=1)
        if away.min() < _BETTER * at_home and around < at_own:
            named[k], (site, other) = True, seen[[k, away.argmin()]]
            km = float(f"{np.linalg.norm(fit.sites[site] - fit.sites[other]):.3g}")
            said = f"follows {fit.data.sites.ids[other]}, {km:,g} {fit.domain.frame.unit}".strip()
            there, here = np.sqrt([away.min(), at_home])
            yield site, f"{said} away, to {there:.2g}, and no neighbour to under {here:.2g}"


def _quick(values: Array) -> Array:
    """Less their running mean over time."""
    present = np.isfinite(values)
    sums, shares = (
        uniform_filter1d(x.astype(np.float32), _WINDOW, axis=0)
        for x in (np.nan_to_num(values), present)
    )
    return values - sums / shares.clip(1e-6)
