"""The explorer's series: each site's values, with the fit and its band."""

from dataclasses import replace
from typing import Any

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import describe
from parsinv.data.observations import Observations
from parsinv.posterior.predictive import Predictive
from parsinv.posterior.root_predictive import RootPredictive
from parsinv.report.explorer.packing import decimal_step, pack
from parsinv.results.fitted import Fitted

MOST_SITES = 3000  # More would not fit the page's budget of bytes.

_SMALL_GRID = 50_000  # Cells that are cheap to fill, however empty.
_CELLS_PER_VALUE = 3  # In an emptier grid, gaps would outweigh the data.
_ROWS_AT_ONCE = 1 << 17  # Bounds the memory.
_ENDS = 0.025, 0.975
_SPREADS = 33  # Steps of a table in the sd, fine enough to interpolate.


class SiteSeries:
    """Of the sites with values or, if they are very many, of a random sample."""

    def __init__(self, fit: Fitted, data: Observations, withheld: Array) -> None:
        self._fit, self._data, self._withheld = fit, data, withheld
        seen = np.isfinite(data.value)
        counts = np.bincount(data.site_index[seen], minlength=len(data.sites.ids))
        self.total = np.count_nonzero(counts)
        drawn = np.random.default_rng(0).permutation(np.flatnonzero(counts))
        self.sites = np.sort(drawn[:MOST_SITES])
        self._first = int(counts[self.sites].argmax())
        self._seen = seen & np.isin(data.site_index, self.sites)
        values, cells = int(self._seen.sum()), len(self.sites) * len(data.times)
        self._filled = bool(cells <= max(_SMALL_GRID, _CELLS_PER_VALUE * values))
        self.times = (
            np.arange(len(data.times)) if self._filled else np.unique(data.time_index[self._seen])
        )
        each = 5.5 if fit.scale().linked else 3.0
        self.bytes = each * (cells if self._filled else values) + 30 * len(self.times)
        """A guess at the packed size of all `times`."""

    def packed(self, times: Array) -> dict[str, Any]:
        """Rows by site and then time, at these of `times`. Values are per exposure or trial."""
        rows, withheld = self._rows(times)
        parts = range(0, max(len(rows.value), 1), _ROWS_AT_ONCE)
        found = [self._fitted(rows.take(slice(at, at + _ROWS_AT_ONCE))) for at in parts]
        order = np.argsort(rows.site_index, kind="stable")
        mean, lower, upper = np.hstack([values for values, _ in found])[:, order]
        size = self._fit.size_column
        with np.errstate(divide="ignore", invalid="ignore"):
            observed = (rows.value / (rows.column(size) if size else 1))[order]
        widths = (upper - lower)[upper > lower]
        step = decimal_step(np.quantile(widths, 0.25) / 40) if len(widths) else 1.0
        sites, stamps = self._data.sites, self._data.times[times]
        names, states = (
            np.full(len(sites.ids), "") if x is None else x for x in (sites.names, sites.states)
        )
        return {
            "ids": sites.ids[self.sites].tolist(),
            "names": [", ".join(str(x[s]) for x in (names, states) if x[s]) for s in self.sites],
            "first": self._first,
            "labels": [describe(time) for time in stamps],
            "clock": self._data.clock.to_model(stamps).tolist(),
            "starts": pack(np.r_[np.searchsorted(rows.site_index[order], self.sites), len(order)]),
            "time": pack(np.searchsorted(times, rows.time_index[order])),
            "observed": pack(observed, _own_step(observed, step)),
            "withheld": pack(withheld[order]),
            "mean": pack(mean, step),
            "below": pack(mean - lower, step),
            "above": pack(upper - mean, step),
            "band": f"95% for {found[0][1]}",
            "filled": self._filled,
        }

    def _rows(self, times: Array) -> tuple[Observations, Array]:
        """The values, in the order of time, and a row for each gap unless most would be gaps."""
        data = self._data
        own = np.flatnonzero(self._seen & np.isin(data.time_index, times))
        rows, withheld = data.take(own), self._withheld[own]
        if not self._filled:
            return rows, withheld
        gaps = np.ones((len(times), len(self.sites)), bool)
        at = np.searchsorted(times, rows.time_index), np.searchsorted(self.sites, rows.site_index)
        gaps[at] = False
        when, where = np.nonzero(gaps)
        more = data.at(times[when], self.sites[where])
        order = np.argsort(np.r_[rows.time_index, more.time_index], kind="stable")
        columns = {
            name: replace(c, values=np.r_[c.values, more.columns[name].values])
            for name, c in rows.columns.items()
            if c.by == "row"
        }
        both = replace(
            rows,
            time_index=np.r_[rows.time_index, more.time_index],
            site_index=np.r_[rows.site_index, more.site_index],
            value=np.r_[rows.value, more.value],
            columns=rows.columns | columns,
        )
        return both.take(order), np.r_[withheld, np.zeros(len(when), bool)][order]

    def _fitted(self, rows: Observations) -> tuple[Array, str]:
        found = self._fit.predictive(replace(self._fit.site_targets(rows), size=1.0))
        ends, subject = _band(found)
        return np.array([found.mean, *ends]), subject


def _band(found: Predictive) -> tuple[list[Array], str]:
    """That of a new observation, except where each of its ends would need a search."""
    if found.family.name == "gaussian" or isinstance(found, RootPredictive):
        return [found.observation_quantile(p) for p in _ENDS], "an observation"
    if not found.family.link.identity:
        return [found.quantile(p) for p in _ENDS], "the expected value"
    # Without a link, the ends' distance from the mean depends only on the sd.
    known = found.whole_sd[np.isfinite(found.whole_sd)]
    sds = np.geomspace(known.min(), known.max(), _SPREADS) if len(known) else np.ones(_SPREADS)
    zeros = np.zeros(_SPREADS)
    table = replace(found, link_mean=zeros, link_sd=sds, site_sd=zeros, size=zeros + 1, between=0.0)
    gaps = (np.interp(found.whole_sd, sds, table.observation_quantile(p)) for p in _ENDS)
    return [found.mean + gap for gap in gaps], "an observation"


def _own_step(values: Array, step: float) -> float:
    """The decimal to which the values were recorded, unless that is far finer than `step`."""
    known = values[np.isfinite(values)]
    for own in (1.0, 10 * step, step, step / 10):
        if own >= step / 10 and abs(known / own - np.rint(known / own)).max(initial=0) < 1e-3:
            return own if abs(known).max(initial=0) >= own else step
    return step
