"""Runs of a record that are stuck, or in other units."""

from collections.abc import Callable, Iterator

import numpy as np

from parsinv.base.arrays import Array
from parsinv.results.suspects.record import Finding, Record

_SHORTEST_STUCK, _STUCK_SURPRISE = 5, 14.0
"""A run is stuck if, at the site's own rate of repeats, its chance is below e to minus this."""

_STUCK_MOVE = 0.5
"""In sds. What is expected must vary by this much meanwhile, or the run does no harm."""

CONVERSIONS = {
    "Fahrenheit for Celsius": (1.8, 32.0),
    "Celsius for Fahrenheit": (1 / 1.8, -32 / 1.8),
    "kelvin for Celsius": (1.0, 273.15),
    "Celsius for kelvin": (1.0, -273.15),
    **{f"{n:,} times too large": (float(n), 0.0) for n in (10, 100, 1000)},
    **{f"{n:,} times too small": (1 / n, 0.0) for n in (10, 100, 1000)},
}
"""The slope and the offset that take a right value to the wrong one."""

_SHORTEST_UNITS, _UNITS_GAIN, _UNITS_Z = 3, 40.0, 5.0
"""A conversion must gain this much log density, where the values are typically so many sd off."""

_PULL = 0.1
"""A wrong stretch drags what is expected there by about this share of its error."""

_UNITS_COST = 1.0
"""Of log density, for each value. It ends a stretch where the two readings fit alike."""


def stuck(values: Array, expected: Array, sd: Array, floor: float) -> Iterator[Finding]:
    """Repeats of the `floor`, such as dry days or a detection limit, are usual."""
    bounds = np.r_[0, np.flatnonzero(np.diff(values)) + 1, len(values)]
    lengths = np.diff(bounds)
    counted = values[bounds[:-1]] != floor
    rate = (np.sum(lengths[counted] > 1) + 1) / (counted.sum() + 2)
    surprise = -(lengths - 1) * np.log(rate)
    for k in np.flatnonzero(counted & (lengths >= _SHORTEST_STUCK) & (surprise > _STUCK_SURPRISE)):
        run = slice(first := bounds[k], stop := bounds[k + 1])
        if expected[run].std() > _STUCK_MOVE * np.median(sd[run]):
            low, high = expected[run].min(), expected[run].max()
            said = f"{lengths[k]} equal values in a row, where {low:.3g} to {high:.3g} is expected"
            yield Finding("stuck", first, stop, said)


def other_units(
    record: Record, raw: Array, transform: Callable[[Array], Array]
) -> Iterator[Finding]:
    """`raw` has the values before the study's `transform`."""
    if np.sum(abs(z := record.z) > _UNITS_Z) < _SHORTEST_UNITS:
        return
    sd = np.hypot(record.sd, _PULL * (record.value - record.expected))
    with np.errstate(invalid="ignore", divide="ignore"):
        mended = np.array([transform((raw - b) / a) for a, b in CONVERSIONS.values()])
    misfit = _misfit(np.nan_to_num((mended - record.expected) / sd, nan=1e9).clip(-1e9, 1e9))
    gains = _misfit(z) - misfit - np.log(sd / record.sd) - _UNITS_COST
    while True:
        sums = np.cumsum(np.pad(gains, ((0, 0), (1, 0))), axis=1)
        rises = sums - np.minimum.accumulate(sums, axis=1)
        which, stop = map(int, np.unravel_index(rises.argmax(), rises.shape))
        if rises[which, stop] < _UNITS_GAIN:
            return
        first = int(sums[which, :stop].argmin())
        errors = (np.vstack([record.value, mended]) - record.expected)[:, first:stop]
        off, left = np.split(np.median(abs(errors), axis=1), [1])
        clear = stop - first >= _SHORTEST_UNITS and np.median(abs(z[first:stop])) > _UNITS_Z
        if clear and (mends := left < off / 3).any():
            # Near 4 °C, Fahrenheit and tenths give the same level. The changes tell them apart.
            k = int(np.where(mends, errors[1:].std(axis=1), np.inf).argmin())
            said = f"{list(CONVERSIONS)[k]}: off by {off[0]:.3g}, and by {left[k]:.2g} if converted"
            yield Finding("units", first, stop, said)
        gains[:, first:stop] = -_UNITS_GAIN


def _misfit(z: Array) -> Array:
    """Minus the log density of Student's t with 4 degrees of freedom, but for a constant."""
    return 2.5 * np.log1p(z**2 / 4)
