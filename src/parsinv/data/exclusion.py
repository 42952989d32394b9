"""`data.exclude`: stretches of the sites' records that the user wants left out."""

from collections import Counter
from dataclasses import replace

import numpy as np

from parsinv.base.progress import log
from parsinv.data.containers import members
from parsinv.data.observations import Observations
from parsinv.data.paths import expand
from parsinv.data.tables.asked_times import TimeReader
from parsinv.data.tables.sheet import listed
from parsinv.data.tables.tabular import read_sheet
from parsinv.errors import InputError
from parsinv.study.sources import Files

_ENDS = "start", "end"


def without_excluded(data: Observations, settings: Files, later: bool = False) -> Observations:
    """Times are those of the results, so of aligned days. A blank end is open. Most rows do not
    match data that come `later`.
    """
    if not settings.exclude:
        return data
    path = expand([settings.exclude], "data.exclude")[0]
    sheet = read_sheet(members(path)[0], Files(), ["site", *_ENDS])
    reader, ids = TimeReader(data.clock, data.times, settings.date_format), data.sites.ids
    # A spreadsheet drops the zeros that lead a number, and we guard a formula by an apostrophe.
    index = {str(site).lstrip("0"): k for k, site in enumerate(ids)} | {
        str(s): k for k, s in enumerate(ids)
    }
    order = np.argsort(data.site_index, kind="stable")
    starts = np.searchsorted(data.site_index[order], np.arange(len(ids) + 1))
    out, idle = np.zeros(len(order), bool), []
    cells = [sheet.text(name) for name in ("site", *_ENDS)]
    for row, (site, *ends) in enumerate(zip(*cells, strict=True)):
        first, last = (
            reader.span(cell, sheet.place(row, name))[side] if cell else data.times[side]
            for cell, name, side in zip(ends, _ENDS, (0, -1), strict=True)
        )
        if first > last and all(ends):
            raise sheet.fault(row, "end", "is before its start. Swap the two.")
        k = index.get(site, index.get(site.removeprefix("'"), -1))
        own = order[starts[k] : starts[k + 1]] if k >= 0 else order[:0]
        times = data.times[data.time_index[own]]
        out[own := own[(times >= first) & (times <= last)]] = True
        idle += [] if len(own) else [f"{sheet.row_word} {sheet.lines[row]} ({site})"]
    if idle and not later:
        log.warning(
            "%s: no values match %s. Check the sites and times.", sheet.origin, listed(idle)
        )
    if not np.isfinite(data.value[~out]).any():
        raise InputError(f"{sheet.origin}: data.exclude leaves no values. Remove some of its rows.")
    count = Counter(excluded=int(np.isfinite(data.value[out]).sum()))
    return replace(data.take(~out), dropped=data.dropped + count)
