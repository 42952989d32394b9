"""The units of exports, which do not state them."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.errors import InputError

_TO_TENTHS = {"tenths_celsius": (0, 1), "celsius": (0, 10), "fahrenheit": (32, 50 / 9)}
_RECORD_LOW, _RECORD_HIGH = -900, 600
"""Just beyond the coldest and the hottest air ever measured, in tenths of °C."""

_ENOUGH = 30


def to_celsius(
    origin: str,
    values: Array,
    flagged: Array,
    stated: str | None,
    *,
    decimal_rain: bool,
    padded: bool = False,
) -> Array:
    """`decimal_rain` says that the file's rain has decimals, and `padded` that it is NCEI's own."""
    if not np.isfinite(values).any():
        return values
    zero, scale = _TO_TENTHS[_units(origin, values[~flagged], stated, decimal_rain, padded)]
    # GHCN stores tenths of °C, so rounding recovers the value behind an export.
    return np.round((values - zero) * scale) / 10


def _units(origin: str, values: Array, stated: str | None, decimal_rain: bool, padded: bool) -> str:
    """The units that the file gives away for certain; else the study's."""
    values = values[np.isfinite(values)]
    possible = set()
    for name, (zero, scale) in _TO_TENTHS.items():
        tenths = (values - zero) * scale
        if np.sum((tenths < _RECORD_LOW) | (tenths > _RECORD_HIGH)) <= len(values) // 1000:
            possible.add(name)
    if (values % 1 != 0).any():
        # NOAA writes °F and tenths of °C as whole numbers.
        possible &= {"celsius", "fahrenheit"} if stated == "fahrenheit" else {"celsius"}
    elif len(values) >= _ENOUGH and stated != "celsius":
        possible -= {"celsius"}
        # Exports in inches and °F write rain with decimals; those in tenths use whole numbers.
        if decimal_rain:
            possible -= {"tenths_celsius"}
    if padded:
        possible &= {"tenths_celsius"}
    if stated in possible:
        return str(stated)
    if len(possible) == 1:
        if stated:
            log.warning(
                "%s: the values can only be %s, not data.units %s.", origin, *possible, stated
            )
        return possible.pop()
    span = (
        f"the values run from {values.min():g} to {values.max():g}"
        if len(values)
        else "all values are flagged"
    )
    if stated and possible:
        raise InputError(f"{origin}: {span}, which cannot be {stated}. Correct data.units.")
    if not possible:
        raise InputError(
            f"{origin}: {span}, which is no air temperature. List any code for missing in "
            "data.missing."
        )
    raise InputError(
        f"{origin}: the file does not state its units, and {span}. "
        f"Set data.units to {' or '.join(sorted(possible))}."
    )
