"""Values that no station can have measured."""

from dataclasses import dataclass, replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.ghcn.records import Records
from parsinv.data.observations import Stretch
from parsinv.errors import InputError


@dataclass(frozen=True)
class Limits:
    """Just beyond an element's world records."""

    low: float
    high: float
    units: str

    def exclude(self, values: Array) -> Array:
        return (values < self.low) | (values > self.high)


_AIR = Limits(-90, 60, "°C")
LIMITS = {"TMAX": _AIR, "TMIN": _AIR, "TAVG": _AIR, "PRCP": Limits(0, 1900, "mm")}

_SHORTEST_RUN, _LONGEST_BREAK = 3, 14
"""In days. A cool spell of under 60 °F is possible in °C too, and so breaks a run."""


def in_fahrenheit(records: Records, element: str) -> tuple[Stretch, ...]:
    """Runs of temperatures that are possible only if they are in °F."""
    high = np.flatnonzero(records.value > _AIR.high)
    high = high[~_AIR.exclude((records.value[high] - 32) / 1.8) & (LIMITS[element] is _AIR)]
    high = high[np.lexsort((records.day[high], records.station[high]))]
    apart = (np.diff(records.station[high]) > 0) | (np.diff(records.day[high]) > _LONGEST_BREAK)
    return tuple(
        Stretch(
            str(records.ids[records.station[run[0]]]),
            str(records.day[run].astype("datetime64[D]").min()),
            str(records.day[run].astype("datetime64[D]").max()),
            len(run),
            float(records.value[run].mean()),
        )
        for run in np.split(high, np.flatnonzero(apart) + 1)
        if len(run) >= _SHORTEST_RUN
    )


def drop_impossible(records: Records, element: str) -> Records:
    limits = LIMITS[element]
    wrong = limits.exclude(records.value)
    if not (count := int(wrong.sum())):
        return records
    row = int(np.argmax(wrong))
    fault = (
        f"outside {limits.low:g} to {limits.high:g} {limits.units}, such as "
        f"{records.value[row]:g} at {records.ids[records.station[row]]} on "
        f"{np.datetime64(int(records.day[row]), 'D')}"
    )
    if wrong.all():
        raise InputError(f"data.files: every {element} value is {fault}. Check the files.")
    log.warning(
        "%s impossible %s left out, being %s. If that is a code for missing, add it to "
        "data.missing as the file writes it.",
        *(f"{count:,}", f"{element} {'value is' if count == 1 else 'values are'}", fault),
    )
    dropped = records.dropped.copy()
    dropped["impossible_value"] += count
    used, station = np.unique(records.station[~wrong], return_inverse=True)
    return replace(
        records,
        ids=records.ids[used],
        station=station.astype(np.int32),
        day=records.day[~wrong],
        value=records.value[~wrong],
        hour=None if records.hour is None else records.hour[~wrong],
        dropped=dropped,
    )
