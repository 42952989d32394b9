"""Which columns hold the time, and how it is written."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.data.clock import is_dated
from parsinv.data.guessing.choices import UnclearError, span
from parsinv.data.guessing.groups import count, follows
from parsinv.data.guessing.names import called
from parsinv.data.guessing.sample import Sample
from parsinv.data.tables.date_text import month_number
from parsinv.data.tables.dates import read_times
from parsinv.data.tables.timeless import MOST_VISITS
from parsinv.errors import InputError

NO_TIME = "none"
_RANGES = {
    "year": (1600, 2200),
    "month": (1, 12),
    "day": (1, 31),
    "day of year": (1, 366),
    "hour": (0, 24),
    "minute": (0, 59),
}
_NAMED_DATE = r"\w+[-/. ]+\w+[-/., ]+\d+.*|\d{4}-\d\d|(1[6-9]|20)\d{5,12}"
_DATE = (
    r"(\d{4}([-/.]\d\d?){2}|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ](\d{4}|\d\d))([ T].*)?"
    r"|(1[6-9]|20)\d\d-?(0[1-9]|1[0-2])([0-3]\d(\d\d){0,3})?"
)
_CLOCK = r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?"
_SHORT = re.compile(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)(?:([ T])\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?)?")
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Time:
    """`formats` are the ways to read the columns, likeliest first, if the reader must be told."""

    columns: list[str]
    times: Array
    formats: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)


def time_columns(sample: Sample) -> list[str]:
    """Those that are surely about the time, whether or not they will be taken for it."""
    parts = [
        name
        for role in _RANGES
        for name in called(role, sample.names, exactly=True)
        if role != "minute" and _holds(sample, name, role)
    ]
    return [name for (name,), certain in _dates(sample) if certain] + parts


def guess_time(sample: Sample, site: Array, given: list[str]) -> Time:
    """Whole dates come first, then a time in parts, then a number. `site` numbers the rows'."""
    if given == [NO_TIME] and NO_TIME not in sample.names:
        return Time([], np.zeros(len(site)))
    if given:
        return _time(sample, [sample.column(name, "--time") for name in given])
    sure, unsure = _candidates(sample, site)
    found = _distinct([time for time in sure if not _is_stamp(time, sure)])
    if exact := [time for time in found if called("time", time.columns, exactly=True)]:
        found = exact
    # A month or a day with an unknown name would otherwise be lost to its year.
    found += [t for t in unsure if len(found) == 1 and set(found[0].columns) < set(t.columns)]
    if len(found) == 1:
        finer, certain = _finer(sample, found[0], site)
        if certain:
            others = [name for t in sure for name in t.columns if name not in finer.columns]
            return replace(finer, others=list(dict.fromkeys(others)))
        found = [finer, *found]
    found = found or _distinct([_finer(sample, t, site)[0] for t in unsure] + unsure)
    if not (found := found or list(_steps(sample, site))):
        if count(site) > 1 and len(site) <= MOST_VISITS * count(site):
            return Time([], np.zeros(len(site)))
        raise InputError(
            f"{sample.sheet.origin}: no column looks like a time. Name it, or its parts from the "
            f"year down, with --time. For a purely spatial study, give --time {NO_TIME}."
        )
    answers = [(t.columns, f"{span(t.times)}; steps: {count(t.times):,}") for t in found]
    raise UnclearError(f"{sample.sheet.origin}: which is the time of the values?", "time", answers)


def _candidates(sample: Sample, site: Array) -> tuple[list[Time], list[Time]]:
    """The certain readings of the best kind, and the uncertain ones.

    A time that never changes at a site may be its opening date. It counts only if no other does,
    as in a survey with several rows for each haul.
    """
    steady, unsure = list[Time](), list[Time]()
    for tier in (_dates(sample), _parts(sample), _numbers(sample)):
        sure = list[Time]()
        for columns, certain in tier:
            try:
                (sure if certain else unsure).append(_time(sample, columns))
            except InputError:
                # A fault in the likeliest columns must not pass the choice on to lesser ones.
                if certain and not (sure or steady):
                    raise
        if moving := [t for t in sure if count(t.times) > 1 and not follows(t.times, site)]:
            return moving, unsure
        steady = steady or sure
    return steady, unsure


def _dates(sample: Sample) -> Iterator[tuple[list[str], bool]]:
    """Each with whether it is certain. Bare digits may be an id or an amount."""
    named = called("time", sample.names)
    for name in dict.fromkeys([*named, *sample.names[:50]]):
        if _mostly(sample, name, f"{_NAMED_DATE}|{_DATE}" if name in named else _DATE):
            yield (
                [name],
                name in named or not _mostly(sample, name, r"\d{6,}") or _is_daily(sample, name),
            )


def _is_daily(sample: Sample, name: str) -> bool:
    """Whether every cell is a day such as 20210301, which no list of ids or amounts would be."""
    days = pd.to_datetime(sample.cells(name).str[:8], format="%Y%m%d", errors="coerce")
    return bool(sample.cells(name).str.len().min() >= 8 and days.notna().all())


def _parts(sample: Sample) -> Iterator[tuple[list[str], bool]]:
    """A year with a month and a day, which are so named or stand beside it and fill their range."""
    for year in sample.names[:50]:
        named = bool(called("year", [year]))
        if not (_holds(sample, year, "year") or (named and sample.is_whole(year, 0, 99))):
            continue
        month, day = _part(sample, "month", year), _part(sample, "day", year)
        for step in (1, -1):
            middle, last = _beside(sample, year, step), _beside(sample, year, 2 * step)
            fit = _holds(sample, middle, "month") and _holds(sample, last, "day")
            if fit and not (month and day) and month in (None, middle) and day in (None, last):
                certain = len(sample.cells(last)) >= 28 or bool(named and day)
                yield [year, middle, last], certain
                if certain:
                    break
        else:
            if month:
                yield [year, month, day] if day else [year, month], True
            elif days := _part(sample, "day of year", year, "day"):
                yield [year, days], named and days != day


def _numbers(sample: Sample) -> Iterator[tuple[list[str], bool]]:
    """Years or steps. `T` and `soak time` may be measurements, so only whole names are trusted."""
    exact = called("time", sample.names, exactly=True) + called("year", sample.names, exactly=True)
    for name in dict.fromkeys([*exact, *called("time", sample.names), *sample.names[:50]]):
        if name in exact and not _mostly(sample, name, _CLOCK):
            yield [name], name != "T"
        elif _holds(sample, name, "year") or (called("time", [name]) and sample.is_numeric(name)):
            yield [name], bool(called("year", [name])) and _holds(sample, name, "year")


def _steps(sample: Sample, site: Array) -> Iterator[Time]:
    """Numbers that sites share, and that none repeats."""
    for name in sample.names[:50]:
        codes = sample.codes(name)
        if 1 < count(codes) <= len(site) / 2 and count(site, codes) == len(site) > count(site):
            with suppress(InputError):
                yield _time(sample, [name])


def _finer(sample: Sample, time: Time, site: Array) -> tuple[Time, bool]:
    """With its time of day, or a year with its month, and whether that is certain.

    Without a telling name, a column must stand next and tell the rows of a site and time apart.
    """
    last, times = time.columns[-1], time.times
    after, known = _beside(sample, last, 1), times[np.isfinite(times)]
    apart = bool(after) and count(site, times, sample.codes(after)) > 1.5 * count(site, times)
    more, certain = [], True
    if not is_dated(times):
        if apart and _holds(sample, last, "year") and _holds(sample, after, "month"):
            more, certain = [after], False
    elif not (known - known.astype("datetime64[D]")).any():
        clocks = [*called("hour", sample.names), *[after] * apart]
        if clocks := [name for name in clocks if _mostly(sample, name, _CLOCK)]:
            more = clocks[:1] if apart or called("hour", clocks[:1], exactly=True) else []
        elif hour := _part(sample, "hour", last):
            minute = _beside(sample, hour, 1)
            fits = called("minute", [minute], exactly=True) and _holds(sample, minute, "minute")
            more = [hour, minute] if fits else [hour]
        elif apart and _holds(sample, after, "hour"):
            more, certain = [after], False
    if more:
        try:
            return _time(sample, [*time.columns, *more]), certain
        except InputError:
            if certain:
                raise
    return time, True


def _part(sample: Sample, role: str, near: str, alias: str = "") -> str | None:
    """The nearest column that has such a name and such values."""
    names = [n for r in (role, alias or role) for n in called(r, sample.names, exactly=True)]
    names = [name for name in names if name != near and _holds(sample, name, role)]
    at = sample.names.index
    return min(names, key=lambda name: abs(at(name) - at(near)), default=None)


def _beside(sample: Sample, name: str, step: int) -> str:
    place = sample.names.index(name) + step
    return sample.names[place] if 0 <= place < len(sample.names) else ""


def _holds(sample: Sample, name: str, role: str) -> bool:
    if not name or not len(cells := sample.cells(name)):
        return False
    if role == "month" and all(month_number(cell.lower().rstrip(".")) for cell in cells[:20]):
        return True
    if role == "hour" and called(role, [name]):  # Also as 7.5 or as 0730.
        hours = np.nanmax([*sample.numbers(name), 0]) <= 24
        return bool(hours or sample.is_whole(name, 0, 2400))
    return sample.is_whole(name, *_RANGES[role])


def _is_stamp(time: Time, all_times: list[Time]) -> bool:
    """Whether it tells when a row was entered: to the second, and long after another column."""
    own = time.times
    if not is_dated(own) or not (own - own.astype("datetime64[m]"))[~np.isnat(own)].any():
        return False
    return any(np.mean(own - other.times > _DAY) > 0.5 for other in all_times)


def _distinct(times: list[Time]) -> list[Time]:
    """The first of those that say the same, such as a year and its number, or UTC and local."""

    def same(a: Array, b: Array) -> bool:
        if is_dated(a) and is_dated(b):
            return not (abs(a - b) > _DAY).any()
        return count(a, b) == count(a) == count(b)

    return [t for i, t in enumerate(times) if not any(same(t.times, u.times) for u in times[:i])]


def _mostly(sample: Sample, name: str, pattern: str) -> bool:
    cells = sample.cells(name)[:500]
    return len(cells) > 0 and bool(cells.str.fullmatch(pattern).mean() > 0.6)


def _time(sample: Sample, columns: list[str]) -> Time:
    return Time(columns, *_read(sample, columns))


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
