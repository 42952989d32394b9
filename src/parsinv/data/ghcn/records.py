"""Daily values in long form, and the filters that apply while a file is being read."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from parsinv.base.arrays import Array
from parsinv.study.sources import Ghcn

MISSING = -9999
HOUR = "hour"
"""The column for the time of observation, as HHMM."""

_CLOCK = re.compile(r"(\d{1,2}):?([0-5]\d)(?:\.0|:00)?")


@dataclass(frozen=True)
class Station:
    lon: float
    lat: float
    elevation: float
    name: str
    state: str = ""


@dataclass(frozen=True)
class Records:
    """Row r is `value[r]` at station `ids[station[r]]` on `day[r]`, in days since 1970.

    `stations` holds the positions that the file itself gives. `hour` is HHMM or NaN, and is read
    only to align days. `lack` says what a file holds instead of the element.
    """

    ids: Array
    station: Array
    day: Array
    value: Array
    dropped: Counter[str]
    stations: dict[str, Station] = field(default_factory=dict)
    hour: Array | None = None
    lack: str = ""


def missing_codes(settings: Ghcn) -> list[str]:
    """GHCN's own code always applies. -999 is a value, though an impossible one."""
    return [str(MISSING), "unknown", *(code for code in settings.codes if code != "-999")]


def lacking(origin: str, element: str, found: Iterable[str]) -> str:
    others = sorted(set(found))
    return "" if element in others else f"{origin} has only {', '.join(others[:15]) or 'a header'}"


def read_hours(cells: Iterable[str]) -> Array:
    """HHMM from `0700`, `700` or `07:00`. Anything else, such as NOAA's 9999, is NaN."""
    found = (_CLOCK.fullmatch(cell.strip()) for cell in cells)
    hours = np.array([int(m[1] + m[2]) if m else np.nan for m in found], np.float32)
    return np.where(hours <= 2400, hours, np.nan)


def _rain_flags(
    settings: Ghcn, measured: Array | None
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The rows that count as 0 mm, and those that are no day's measurement, by reason."""
    if measured is None or not settings.rain:
        return {}, {}
    zeros, unmeasured = (
        {"trace_kept_as_zero": measured == "T"},
        {"multi_day_total": measured == "A"},
    )
    if settings.presumed_zero == "keep":
        zeros["presumed_zero_kept"] = measured == "P"
    else:
        unmeasured["presumed_zero"] = measured == "P"
    return zeros, unmeasured


def measurement_flags(cells: Iterable[str]) -> Array:
    """From cells that hold the flag alone, or attributes that start with it."""
    flags = (cell.split(",")[0].strip().upper() for cell in cells)
    return np.array([flag if len(flag) == 1 else "" for flag in flags], "U1")


def screen(
    settings: Ghcn,
    ids: Array,
    station: Array,
    day: Array,
    value: Array,
    flagged: Array,
    *,
    hour: Array | None = None,
    measured: Array | None = None,
) -> Records:
    """Keep the unflagged values of the study's country and period, and count the others.

    To align days, the day after the period is kept too. `measured` holds the measurement
    flags, which matter for rain.
    """
    days = day.astype("datetime64[D]")
    first, last = (
        np.datetime64(settings.start or "0001-01-01"),
        np.datetime64(settings.end or "9999-12-31") + int(settings.aligns),
    )
    zeros, unmeasured = _rain_flags(settings, measured)
    for zero in zeros.values():
        value = np.where(zero, 0.0, value)
    faults = {
        "missing_value": ~np.isfinite(value),
        "other_country": ~np.char.startswith(ids, (settings.country or "").upper())[station],
        "outside_period": (days < first) | (days > last),
        "quality_flag": flagged,
        **unmeasured,
    }
    keep, dropped = np.ones(len(day), bool), Counter[str]()
    for reason, fault in faults.items():
        dropped[reason] = int((keep & fault).sum())
        keep &= ~fault
    dropped.update({name: int((keep & zero).sum()) for name, zero in zeros.items()})
    used, station = np.unique(station[keep], return_inverse=True)
    return Records(
        ids[used],
        station.astype(np.int32),
        days[keep].astype(np.int32),
        value[keep],
        dropped,
        hour=None if hour is None else hour[keep],
    )


def join(parts: Iterable[Records]) -> Records:
    """All rows, with the ids sorted. The first position given for a station stands."""
    none = np.zeros(0, np.int32)
    parts = [Records(np.zeros(0, "U11"), none, none, np.zeros(0), Counter()), *parts]
    ids, dropped = np.unique(np.concatenate([part.ids for part in parts])), Counter[str]()
    stations: dict[str, Station] = {}
    for part in parts:
        dropped.update(part.dropped)
        stations = part.stations | stations
    hour = None
    if any(part.hour is not None for part in parts):
        hour = np.concatenate(
            [np.full(len(p.day), np.nan, np.float32) if p.hour is None else p.hour for p in parts]
        )
    return Records(
        ids,
        np.concatenate([np.searchsorted(ids, p.ids).astype(np.int32)[p.station] for p in parts]),
        np.concatenate([part.day for part in parts]),
        np.concatenate([part.value for part in parts]),
        dropped,
        stations,
        hour,
        next((part.lack for part in parts if part.lack), ""),
    )


def calendar_days(year: Array, month: Array, day: Array) -> tuple[Array, Array]:
    """The dates, and which of them exist."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    return dates, (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
