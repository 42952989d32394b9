"""Times at which results are asked for. Each is read as the data's were, whatever the others."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import Clock, describe
from parsinv.data.tables.dates import Written, at_midnight, in_century, read_written, seconds
from parsinv.data.tables.sheet import Sheet

_DAY = np.timedelta64(86400, "s")
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class TimeReader:
    """For data at the rising `times`, read with `date_format` and `decimal`."""

    clock: Clock
    times: Array
    date_format: str | None = None
    decimal: str | None = None

    def column(self, sheet: Sheet, name: str | Sequence[str]) -> Array:
        return self._read(sheet, name, self.date_format, self.decimal)[0]

    def listed(self, cells: Sequence[object], key: str) -> Array:
        """The times of a study's `key`."""
        return self._items(cells, key)[0]

    def span(self, cell: object, key: str) -> Array:
        """The first and the last moment of a time. A bare date lasts its day."""
        (time,), (day,) = self._items([cell], key, quiet=True)
        if np.isnat(day) or self.clock.unit == "months":
            return np.array([time, time])
        start = day - self.clock.spelling.shift
        return np.array([start, start + _DAY - _SECOND])

    def _items(self, cells: Sequence[object], key: str, quiet: bool = False) -> tuple[Array, Array]:
        texts, numbers = [str(cell) for cell in cells], np.arange(1, len(cells) + 1)
        sheet = Sheet("the study", {key: pd.Series(texts, dtype="str")}, numbers, [key], "", "item")
        iso = re.compile(r"\d{4}-\d\d-\d\d")
        swapped = (self.date_format or "").startswith("%Y-%d") and all(map(iso.match, texts))
        return self._read(sheet, key, None if swapped else self.date_format, ".", quiet)

    def _read(
        self,
        sheet: Sheet,
        name: str | Sequence[str],
        date_format: str | None,
        decimal: str | None,
        quiet: bool = False,
    ) -> tuple[Array, Array]:
        """The times, and the day of each that is a bare date."""
        spelling = self.clock.spelling
        read = read_written(sheet, name, date_format, decimal, bool(self.clock.unit), spelling)
        if not isinstance(read, Written):
            return read, np.full(len(read), np.datetime64("NaT"), "datetime64[s]")
        middle = self.times[0] + (self.times[-1] - self.times[0]) // 2
        local = in_century(read.stamps, int(middle.astype("datetime64[Y]").astype(int)) + 1920)
        offset, bare = read.stamps["offset"], read.stamps["bare"]
        zoned, times = np.isfinite(offset), local - seconds(offset)

        own = self.times + self.clock.spelling.shift
        hours = np.sort(own - own.astype("datetime64[D]"))
        by_days = self.clock.unit != "hours" and bool(at_midnight(self.times).all())
        by_days = spelling.local_days or (by_days and spelling.offset is None)
        daily = self.clock.unit != "hours" or spelling.round is not None
        if by_days:
            times[zoned] += np.timedelta64(spelling.offset or 0, "s")
            times[at_midnight(local)] = local[at_midnight(local)]
        if daily:
            days = local[bare]
            first, stop = np.searchsorted(own, [days, days + _DAY])
            hour = hours[len(hours) // 2] if spelling.round is None else spelling.round
            usual, seen = days + hour, stop > first
            usual[seen] = np.clip(usual[seen], own[first[seen]], own[stop[seen] - 1])
            times[bare] = usual - self.clock.spelling.shift

        timed = ~np.isnat(local) & ~(bare & (daily or quiet))
        doubts = {
            "has no offset and is read as UTC, while the data's times have one. Add it if the "
            "time is local": timed & ~zoned & bool(spelling.offset and not by_days),
            "is turned into UTC, and the fit records no offset for the data. Leave the offset out "
            "if their times are local": (np.nan_to_num(offset) != 0)
            & (spelling.offset is None and not by_days),
            "has no time of day and is read as 00:00, since the data are more frequent than "
            "daily": timed & bare & (not spelling.offset),
        }
        for doubt, which in doubts.items():
            if which.any():
                log.warning("%s: %s %s.", sheet.origin, describe(local[which].min()), doubt)
        return times[read.codes], np.where(bare, local, np.datetime64("NaT"))[read.codes]
