"""The model's unit of time, and the regular axis on which observations keep their place."""

from dataclasses import dataclass, field

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.errors import InputError

MAX_TIMES = 500_000  # Over 50 years of hours. More is likelier a mistaken time.

_STRAY_STEPS = 20  # Longer than a usual pause in a record.
_SECONDS = {"hours": 3600, "days": 86400}


def is_dated(times: Array) -> bool:
    return bool(times.dtype.kind == "M")


def describe(time: Array) -> str:
    """A time as users write it."""
    if not is_dated(np.asarray(time)):
        return f"{float(time):.12g}"
    text = str(np.asarray(time).astype("datetime64[s]"))
    return text.removesuffix("T00:00:00").replace("T", " ")


def describe_runs(times: Array, chosen: Array, most: int = 4) -> str:
    """The `chosen` ones of these rising times, such as `3 to 5, 9, …`."""
    ends = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
    runs = [" to ".join(map(describe, np.unique(times[pair]))) for pair in ends[:most]]
    return ", ".join(runs + ["…"] * (len(ends) > most))


def spread(times: Array) -> Array:
    """Four of `times`, across the period and, if that lasts years, across the seasons."""
    share = np.arange(0.5, 4) / 4
    years = np.ptp(times) / np.timedelta64(1, "D") / 365.25 if is_dated(times) else 0
    if years > 1.9:
        share = (np.floor(share * np.floor(years + 0.1)) + share) / years
    return times[np.unique((share * len(times)).astype(int))]


@dataclass(frozen=True)
class Spelling:
    """What reading the data's times settled, so that other times are read alike.

    `order` lists the orders of day, month and year that fit, and `parts` what several columns
    hold. `offset` is the usual one, in seconds east of UTC. With `local_days`, all times were local
    midnights and stayed so. With `closing`, all had the hour 24. If the sites are read once a day
    but at somewhat different hours, `round` is the usual one, in seconds.
    """

    order: str = "dmy mdy ymd"
    parts: str = ""
    offset: int | None = None
    local_days: bool = False
    closing: bool = False
    round: int | None = None

    @property
    def shift(self) -> Array:
        """What takes one of the data's times into the day that it was written with."""
        offset = 0 if self.local_days else self.offset or 0
        return np.array(offset - self.closing, "timedelta64[s]")


@dataclass(frozen=True)
class Clock:
    """Model time counts `unit`s from the date `origin`. For numeric times both are empty."""

    unit: str = ""
    origin: str = ""
    spelling: Spelling = field(default=Spelling(), compare=False)

    def to_model(self, times: Array) -> Array:
        """On a monthly clock, a date stands for its month."""
        if not self.unit:
            return times.astype(float)
        if self.unit == "months":
            return (
                times.astype("datetime64[M]") - np.datetime64(self.origin, "M")
            ) / np.timedelta64(1, "M")
        return (times - np.datetime64(self.origin, "s")) / np.timedelta64(_SECONDS[self.unit], "s")

    def from_model(self, times: Array) -> Array:
        if not self.unit:
            return times
        if self.unit == "months":
            return (np.datetime64(self.origin, "M") + np.floor(times + 1e-9).astype(int)).astype(
                "datetime64[s]"
            )
        return np.datetime64(self.origin, "s") + np.round(times * _SECONDS[self.unit]).astype(int)


def _clock_for(times: Array) -> Clock:
    if not is_dated(times):
        return Clock()
    if len(times) == 1:
        return Clock("days", str(times[0]))
    gaps = np.diff(times).astype(int)
    months = times.astype("datetime64[M]")
    days = (times - months).astype("timedelta64[D]").astype(int)
    month_ends = ((times + np.timedelta64(1, "D")).astype("datetime64[M]") != months).all()
    if (
        gaps.min() >= 28 * 86400
        and (np.ptp(days) <= 2 or month_ends)
        and (gaps != 28 * 86400).any()
    ):
        return Clock("months", str(months[0]))
    return Clock("days" if np.median(gaps) >= 23 * 3600 else "hours", str(times[0]))


def typical_step(times: Array) -> float:
    return float(np.median(np.diff(times)))


def check_span(count: float, first: Array, last: Array, advice: str) -> None:
    if count > MAX_TIMES:
        raise InputError(
            f"the times run from {describe(first)} to {describe(last)}, which would need "
            f"{count:,.0f} time steps; the limit is {MAX_TIMES:,}. {advice}"
        )


def _has_stray(times: Array) -> bool:
    """Whether a few of the rising `times` account for most of their span."""
    few = min(max(3, len(times) // 100), (len(times) - 1) // 2)
    return bool(times[-1] - times[0] > 2 * (times[-1 - few] - times[few]))


def stray_time(gaps: Array, steps: float) -> tuple[int, int] | None:
    """Where the widest gap, of over `steps` median ones, cuts off a few times: the places of the
    nearest of those and of the nearest of the rest.
    """
    at = int(np.argmax(gaps))
    before, after = at + 1, len(gaps) - at
    if gaps[at] > steps * np.median(gaps) and 3 * min(before, after) < max(before, after):
        return (at, at + 1) if before < after else (at + 1, at)
    return None


def _warn_of_stray(times: Array, model: Array, origin: str) -> None:
    if found := stray_time(np.diff(model), _STRAY_STEPS):
        stray, rest = found
        log.warning(
            "%s: the time %s lies far from the rest, of which the nearest is %s. Correct it if it "
            "is mistyped.",
            *(origin, describe(times[stray]), describe(times[rest])),
        )


def time_axis(times: Array, origin: str) -> tuple[Clock, Array, Array]:
    """The clock, the axis, and the place on it of each of `times`, which are distinct and rising.

    Times on a regular grid get the whole grid, gaps included. Irregular ones stay as they are.
    """
    clock = _clock_for(times)
    if len(times) == 1:
        return clock, times, np.arange(1)
    model = clock.to_model(times)
    span, typical = model[-1] - model[0], typical_step(model)
    if _has_stray(model):
        check_span(
            span / typical + 1, times[0], times[-1], f"Look for a mistyped time in {origin}."
        )
        _warn_of_stray(times, model, origin)
    whole = (model == model.round()).all() and span < 2**53
    step = float(np.gcd.reduce(np.diff(model).astype(int)) if whole else np.diff(model).min())
    if span / step > min(MAX_TIMES, 32 * span / typical):
        return clock, times, np.arange(len(times))
    count = round(span / (span / np.round(np.diff(model) / step).sum()))
    position = (model - model[0]) * count / span
    if abs(position - position.round()).max() > 0.01 or (not whole and step < 0.75 * typical):
        return clock, times, np.arange(len(times))
    axis = clock.from_model(model[0] + span / count * np.arange(count + 1))
    axis[position.round().astype(int)] = times
    return clock, axis, position.round().astype(int)
