"""Which columns hold the time, and how it is written."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import is_dated
from parsinv.data.guessing.names import called
from parsinv.data.guessing.sample import Sample
from parsinv.data.tables.dates import read_times
from parsinv.errors import InputError

_PARTS = ("year", "month", "day", "day of year", "hour", "minute")
_DATE = r"\w+[-/. ]+\w+[-/., ]+\d+.*|\d{4}-\d\d"
_SHORT = re.compile(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?:([ T])\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?)?")


@dataclass(frozen=True)
class Time:
    """`formats` are the ways to read the columns, likeliest first, if the reader must be told."""

    columns: list[str]
    times: Array
    formats: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)


def time_parts(sample: Sample) -> dict[str, str]:
    found = {role: called(role, sample.names, exactly=True) for role in _PARTS}
    return {role: names[0] for role, names in found.items() if names}


def guess_time(sample: Sample) -> Time:
    """Whole dates come first, then a time in parts, then any number with a fitting name."""
    named, parts = called("time", sample.names), time_parts(sample)
    unnamed = [name for name in sample.names[:50] if name not in named]
    dates = [name for name in (*named, *unnamed) if _holds_dates(sample, name)]
    clock = [parts[role] for role in ("hour", "minute") if role in parts and "hour" in parts]
    clock = clock or [name for name in named if _mostly(sample, name, r"\d\d?:\d\d(:\d\d)?")][:1]
    clock = [name for name in clock if name not in dates]
    choices = []
    for name in dates:
        if clock and not sample.cells(name).str.contains(r":(?!00)|[1-9]0?:").any():
            choices.append([name, *clock])
        choices.append([name])
    for roles in (("year", "month", "day"), ("year", "day of year"), ("year", "day")):
        if set(roles) <= set(parts):
            choices.append([*(parts[role] for role in roles), *clock])
    if {"year", "month"} <= set(parts):
        choices.append([parts["year"], parts["month"]])
    choices += [[name] for name in named if name not in dates]

    failure = InputError(
        f"{sample.sheet.origin}: no column looks like a time. Call it time or date, or run "
        "`parsinv init` without --from and fill in data.columns."
    )
    for columns in choices:
        try:
            times, formats = _read(sample, columns)
        except InputError as error:
            # A fault in the likeliest columns must not pass the choice on to a lesser part.
            if columns[0] in dates or len(columns) > 1:
                raise
            failure = error
            continue
        if len(np.unique(times)) > 1 or columns is choices[-1]:
            others = [name for name in dict.fromkeys([*dates, *named]) if name not in columns]
            return Time(columns, times, formats, others)
    raise failure


def _mostly(sample: Sample, name: str, pattern: str) -> bool:
    cells = sample.cells(name)[:500]
    return len(cells) > 0 and bool(cells.str.fullmatch(pattern).mean() > 0.6)


def _holds_dates(sample: Sample, name: str) -> bool:
    if called("time", [name]):
        return _mostly(sample, name, _DATE + r"|(1[6-9]|20)\d{5,12}")
    return _mostly(sample, name, r"(\d{4}[-/]\d\d[-/]\d\d|\d\d?[-/.]\d\d?[-/.]\d{4})([ T].*)?")


def _read(sample: Sample, columns: list[str]) -> tuple[Array, list[str]]:
    name, numbers = columns[0], sample.numbers(columns[0])
    formats = []
    if _mostly(sample, name, r"(1[6-9]|20)\d\d[0-3]\d\d"):
        formats = ["%Y%j", "number"]
    elif _mostly(sample, name, r"[2-5]\d{4}([.,]\d+)?") and np.nanmax(numbers) < 60_000:
        formats = ["excel", "number"] if "dat" in name.lower() else ["number", "excel"]
    if formats:
        return read_times(sample.sheet, columns, formats[0]), formats
    try:
        return read_times(sample.sheet, columns, None), []
    except InputError:
        readings = {}
        for form in _formats(sample.cells(name).iloc[0] if len(sample.cells(name)) else ""):
            with suppress(InputError):
                readings[form] = read_times(sample.sheet, [name], form)
        if not readings:
            raise
    formats = sorted(readings, key=lambda form: _irregularity(readings[form]))
    return read_times(sample.sheet, columns, formats[0]), formats


def _formats(cell: str) -> list[str]:
    if not (found := _SHORT.fullmatch(cell)):
        return []
    mark, year, gap, seconds, half = found.groups("")
    clock = gap and f"{gap}%{'I' if half else 'H'}:%M{seconds and ':%S'}{half and half[:-2] + '%p'}"
    orders = ["dmY", "mdY"] if len(year) == 4 else ["dmy", "mdy", "ymd"]
    return [mark.join(f"%{part}" for part in order) + clock for order in orders]


def _irregularity(times: Array) -> tuple[int, float]:
    """Read in the wrong order, dates have uneven gaps, or else a longer span."""
    assert is_dated(times)
    gaps = np.diff(np.unique(times[~np.isnat(times)])).astype(float)
    return (round(gaps.max() / np.median(gaps)), gaps.sum()) if len(gaps) else (0, 0)
