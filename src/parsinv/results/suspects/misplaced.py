"""Sites whose values belong somewhere else: to another place, or to another height."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from parsinv.base.arrays import Array
from parsinv.results.errors.leave_one_out import LeftOut, without_sites
from parsinv.results.errors.records import field_at_sites, side_by_side, table
from parsinv.results.fitted import Fitted
from parsinv.results.suspects.record import robust_sd

_FEWEST_VALUES, _FEWEST_SITES = 30, 10
"""With fewer, the best of many matches is chance, and no offset is unusual."""

_WINDOW = 31
"""What changes more slowly than a month of days is left out, as is the climate."""

_BETTER = 0.5
"""The field elsewhere must leave less than this share of the variance that the site's own does."""

_NEAREST = 4
"""To follow one of these neighbours best is no sign of a wrong place."""

_ODD_OFFSET = 7.0
"""In robust sds of the sites' offsets, which have heavy tails: valleys, peaks and shores."""

_SITES_AT_ONCE = 512  # Bounds the memory.


def misplaced(fit: Fitted, found: LeftOut, trusted: Array) -> Iterator[tuple[int, str]]:
    """Each such site with the evidence, from the `trusted` rows."""
    counts = np.bincount(found.rows.site_index[trusted], minlength=len(fit.sites))
    seen = np.flatnonzero(counts >= _FEWEST_VALUES)
    if len(seen) < _FEWEST_SITES:
        return
    named = dict(_elsewhere(fit, found, trusted, seen)) if side_by_side(found.rows) else {}
    yield from named.items()
    errors = (found.rows.value - without_sites(fit, found).mean)[trusted]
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
    own = np.where(np.isnan(anomalies), field, anomalies - table(rows, rows.value - found.mean))
    there, known = _quick(field[:, seen]), KDTree(fit.sites[seen])
    for some in np.array_split(seen, -(-len(seen) // _SITES_AT_ONCE)):
        values, here = _quick(anomalies[:, some]), _quick(own[:, some])
        present = np.isfinite(values).astype(np.float32)
        values = np.nan_to_num(values)
        misses = np.sum(values**2, axis=0)[:, None] - 2 * values.T @ there + present.T @ there**2
        # A site that is read late matches the weather upwind, so its own field may also lag.
        lagged = (present * (values - np.roll(here, lag, axis=0)) ** 2 for lag in (-1, 0, 1))
        at_home, best = np.min([x.sum(axis=0) for x in lagged], axis=0), misses.argmin(axis=1)
        away = np.linalg.norm(fit.sites[some] - fit.sites[seen[best]], axis=1)
        far = away > known.query(fit.sites[some], [_NEAREST + 1])[0][:, 0]
        for k in np.flatnonzero(far & (misses.min(axis=1) < _BETTER * at_home)):
            there_by, here_by = np.sqrt(
                np.array([misses[k].min(), at_home[k]]).clip(0) / present[:, k].sum()
            )
            other, distance = fit.data.sites.ids[seen[best[k]]], float(f"{away[k]:.3g}")
            said = f"follows the field at {other}, {distance:,g} {fit.domain.frame.unit}".strip()
            yield some[k], f"{said} away, to {there_by:.2g}, and its own place's to {here_by:.2g}"


def _quick(values: Array) -> Array:
    """Less their running mean over time."""
    present = np.isfinite(values)
    sums, shares = (
        uniform_filter1d(x.astype(np.float32), _WINDOW, axis=0)
        for x in (np.nan_to_num(values), present)
    )
    return values - sums / shares.clip(1e-6)
