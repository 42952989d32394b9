"""The statistics of an index, which take a period's values one time after another."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.study.indices import Index

_COMPARE = {"below": np.less, "above": np.greater, "at_least": np.greater_equal}
_EXTREME = {"min": np.minimum, "max": np.maximum}


class Running:
    """One period of an index that is spelled out, for (place, sample) values."""

    def __init__(self, index: Index, shape: tuple[int, ...]) -> None:
        self._statistic, self._threshold = str(index.statistic), index.threshold
        start = {"min": np.inf, "max": -np.inf}.get(self._statistic, 0)
        self._total, self._run = np.full(shape, start, np.float32), np.zeros(shape, np.float32)
        self._days, self._usable = list[float](), np.ones(shape[0], bool)

    def add(self, values: Array, usable: Array, day: float) -> None:
        statistic, total = self._statistic, self._total
        self._days.append(day)
        self._usable &= usable
        if self._threshold is None:
            _EXTREME.get(statistic, np.add)(total, values, out=total)
            return
        side, limit = self._threshold
        if statistic == "degree_days":
            total += np.maximum(limit - values if side == "below" else values - limit, 0)
            return
        beyond = _COMPARE[side](values, limit)
        if statistic == "count":
            total += beyond
        elif statistic == "spell":
            self._run += 1
            self._run *= beyond
            np.maximum(total, self._run, out=total)
        elif beyond.any():  # The total is the place of that day in the period, or 0.
            first = statistic == "first"
            np.maximum(
                total,
                (beyond & (total == 0) if first else beyond) * np.float32(len(self._days)),
                out=total,
            )

    def result(self) -> tuple[Array, Array]:
        """The index, which is NaN for a day that never came, and which places are usable."""
        found = self._total / len(self._days) if self._statistic == "mean" else self._total
        if self._statistic in ("first", "last"):
            found = np.array([np.nan, *self._days], np.float32)[found.astype(np.intp)]
        return np.where(self._usable[:, None], found, np.nan), self._usable


def described(draws: Array, interval: float) -> Array:
    """The mean, sd, lower and upper limit of the draws along the last axis that are not NaN, and
    their share. The limits are the median-unbiased quantiles.
    """
    ordered = np.sort(draws, axis=-1)
    count = np.count_nonzero(known := ~np.isnan(ordered), axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(known, ordered, 0).sum(axis=-1, dtype=float) / count
        left = np.where(known, ordered - mean[..., None].astype(ordered.dtype), 0)
        sd = np.sqrt(
            np.einsum("...s,...s->...", left, left) / np.where(count > 1, count - 1, np.nan)
        )
    limits = []
    for level in ((1 - interval) / 2, (1 + interval) / 2):
        place = ((count + 1 / 3) * level - 2 / 3).clip(0, (count - 1).clip(0))
        low, high = (
            np.take_along_axis(ordered, f(place)[..., None].astype(int), -1)[..., 0]
            for f in (np.floor, np.ceil)
        )
        limits.append(low + place % 1 * (high - low))
    return np.array([mean, sd, *limits, count / draws.shape[-1]], np.float32)
