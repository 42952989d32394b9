"""The whole days, months, seasons or years that an index is taken over."""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import Clock, describe, is_dated
from parsinv.errors import InputError
from parsinv.study.indices import Index

_YEAR = {"hours": 8784, "days": 366, "months": 12}


@dataclass(frozen=True)
class Periods:
    """For each time: the `number` of its period, or -1, and its `day`, counted from 1 on 1 January
    of the year in which that period begins. `bounds` has each period's first time and the one after
    its last. `partial` counts the periods that are left out, since they lack times.
    """

    number: Array
    day: Array
    bounds: Array
    partial: int = 0


def even_step(times: Array, clock: Clock) -> float | None:
    gaps = np.diff(clock.to_model(times))
    return float(gaps[0]) if len(gaps) and np.ptp(gaps) < 1e-6 * gaps[0] else None


def periods_of(index: Index, times: Array, axis: Array, clock: Clock) -> Periods:
    """`times` are those of the data's `axis` that can be predicted."""
    step = even_step(axis, clock)
    if index.by == "all" and not (index.start or index.end):
        last = clock.from_model(clock.to_model(times[-1:]) + (step or 0))
        day = _days(times, clock, times[:1]) if is_dated(times) else times
        return Periods(np.zeros(len(times), int), day, np.r_[times[0], last][None])
    if not is_dated(times) or not step:
        raise InputError(
            f"{index.name}: periods of the calendar need evenly spaced dates. Set by to all."
        )
    reach = int(np.ceil(_YEAR[clock.unit] / step)) + 1
    wide = clock.from_model(clock.to_model(axis[:1]) + step * np.arange(-reach, len(axis) + reach))
    wide[reach:-reach] = axis
    label, counts = _labels(index, (wide + clock.spelling.shift).astype("datetime64[D]"))
    known = np.isin(wide, times)
    begun = np.unique(label[counts & known])
    whole = begun if index.by == "all" else np.setdiff1d(begun, label[counts & ~known])
    if not len(whole):
        raise InputError(
            f"{index.name}: {describe(times[0])} to {describe(times[-1])} holds no whole "
            f"{index.by}{f' from {index.start}' * bool(index.start)}. Choose a shorter period in "
            "by, or all."
        )
    rows = np.flatnonzero(counts & known & np.isin(label, whole))
    number = np.full(len(wide), -1)
    number[rows] = np.searchsorted(whole, label[rows])
    starts = np.flatnonzero(np.diff(number[rows], prepend=-1))
    bounds = np.column_stack([wide[rows[starts]], wide[rows[np.r_[starts[1:], 0] - 1] + 1]])
    number = number[known]
    return Periods(number, _days(times, clock, bounds[number, 0]), bounds, len(begun) - len(whole))


def _days(times: Array, clock: Clock, firsts: Array) -> Array:
    days, years = (
        (x + clock.spelling.shift).astype(f"datetime64[{u}]")
        for x, u in ((times, "D"), (firsts, "Y"))
    )
    return (days - years.astype("datetime64[D]")).astype(int) + 1


def _labels(index: Index, days: Array) -> tuple[Array, Array]:
    """A rising number for each day's period, and whether the day counts."""
    months = days.astype("datetime64[M]")
    month = months.astype(int)
    date = 100 * (month % 12 + 1) + (days - months).astype(int) + 1
    start = int((index.start or "01-01").replace("-", ""))
    counts = np.ones(len(days), bool)
    if index.end:
        counts = (date - start) % 1300 <= (int(index.end.replace("-", "")) - start) % 1300
    elif index.start and index.by != "year":
        counts = date >= start
    labels = {
        "day": days.astype(int),
        "month": month,
        "season": (month + 1) // 3,
        "year": month // 12 - (date < start),
        "all": 0 * month,
    }
    return labels[index.by], counts
