"""The units of rain in exports, which do not state them.

NOAA writes inches with two decimals, mm with one, and tenths of mm with none.
"""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.errors import InputError
from parsinv.study.sources import Ghcn

_TO_TENTHS = {"inches": 254, "mm": 10, "tenths_mm": 1}
_ENOUGH = 30
"""So many wet days do not all end in a zero by chance."""

_FEW = 0.05
"""The share of the wet days that may be strays."""


def to_mm(
    origin: str, values: Array, flagged: Array, settings: Ghcn, *, padded: bool = False
) -> Array:
    """`padded` says that the file is NCEI's own. Dry days are the same in all units."""
    wet = values[np.isfinite(values) & (values > 0) & ~flagged]
    if not len(wet):
        return values
    units = "tenths_mm" if padded else _units(origin, wet, settings.units)
    # GHCN stores tenths of mm, so rounding recovers the value behind an export.
    return np.round(values * _TO_TENTHS[units]) / 10


def _as_written(wet: Array) -> list[str]:
    """The units in which NOAA could have written these amounts."""
    tenths, hundredths = (np.mean(abs(x - x.round()) > 1e-3) > _FEW for x in (wet, 10 * wet))
    if hundredths:
        return ["inches"]
    if len(wet) >= _ENOUGH:
        return ["mm" if tenths else "tenths_mm"]
    return ["inches", "mm"] if tenths else list(_TO_TENTHS)


def _units(origin: str, wet: Array, stated: str | None) -> str:
    """The study's, since a file may have been converted or rounded; else those it gives away."""
    possible = _as_written(wet)
    if stated and stated not in possible:
        log.warning(
            "%s: the amounts are read as data.units %s, but NOAA writes such decimals for %s. "
            "Unless you converted or rounded them, correct data.units.",
            *(origin, stated, " or ".join(possible)),
        )
    if stated or len(possible) == 1:
        return stated or possible[0]
    raise InputError(
        f"{origin}: the file does not state its units, and its {len(wet)} wet days, from "
        f"{wet.min():g} to {wet.max():g}, do not tell. Set data.units to {' or '.join(possible)}."
    )
