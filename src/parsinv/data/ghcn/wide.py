"""NCEI's access CSV and Climate Data Online exports: one row for each station and day."""

from dataclasses import replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.ghcn.long import days, station_ids
from parsinv.data.ghcn.records import MISSING, Records, Station, read_hours, screen
from parsinv.data.tables.numbers import read_numbers
from parsinv.data.tables.sheet import Sheet, matches, plain
from parsinv.errors import InputError
from parsinv.study.sources import Ghcn

REQUIRED = ("STATION", "DATE")

_PLACE = ("LONGITUDE", "LATITUDE", "ELEVATION")
_TEMPERATURES = ("TMAX", "TMIN", "TAVG", "TOBS")
_MONTHLY = ("EMXT", "EMNT", "DX90", "DT32", "CLDD", "HTDD", "DP01")
_TO_TENTHS = {"tenths_celsius": (0, 1), "celsius": (0, 10), "fahrenheit": (32, 50 / 9)}
_RECORD_LOW, _RECORD_HIGH = -900, 600
"""Just beyond the coldest and the hottest air ever measured, in tenths of °C."""

_ENOUGH = 30


def optional_columns(settings: Ghcn) -> list[str]:
    attributes = [f"{settings.element}_ATTRIBUTES", *["TOBS_ATTRIBUTES"] * settings.aligns]
    return [*_TEMPERATURES, *_PLACE, *attributes, "NAME", "STATION_NAME", "PRCP"]


def read_wide(sheet: Sheet, settings: Ghcn) -> Records:
    element = settings.element
    if (
        matches(sheet.header, _MONTHLY)
        or sheet.distinct("DATE")[1].str.fullmatch(r"\d{4}(-?\d\d)?").any()
    ):
        raise InputError(
            f"{sheet.origin}: these are monthly or yearly summaries, not daily values. "
            "Export Daily Summaries, or fit this file with data.source: table."
        )
    ids, station = station_ids(sheet, "STATION")
    names = [name for name in (*_TEMPERATURES, *_PLACE, "PRCP") if name in sheet.columns]
    codes = [code for code in settings.codes if code != "-999"] + [str(MISSING), "unknown"]
    numbers = read_numbers(sheet, names, settings.decimal, codes)
    values = numbers.get(element, np.full(len(station), np.nan))
    flagged = _flags(sheet, element)
    celsius = values
    if np.isfinite(values).any():
        zero, scale = _TO_TENTHS[_units(sheet, numbers, values[~flagged], settings.units)]
        # GHCN stores tenths of °C, so rounding recovers the value behind an export.
        celsius = np.round((values - zero) * scale) / 10
    hour = _hours(sheet, element) if settings.aligns else None
    records = screen(settings, ids, station, days(sheet, settings), celsius, flagged, hour=hour)
    return replace(records, stations=_stations(sheet, ids, station, numbers))


def _hours(sheet: Sheet, element: str) -> Array:
    """The fourth of the element's attributes, or else of TOBS's, which is read at the same time."""
    hour = np.full(len(sheet.lines), np.nan, np.float32)
    for column in (f"{element}_ATTRIBUTES", "TOBS_ATTRIBUTES"):
        if column in sheet.columns:
            codes, cells = sheet.distinct(column)
            given = read_hours("".join(cell.split(",")[3:4]) for cell in cells)[codes]
            hour = np.where(np.isnan(hour), given, hour)
    return hour


def _flags(sheet: Sheet, element: str) -> Array:
    if f"{element}_ATTRIBUTES" in sheet.columns:
        codes, cells = sheet.distinct(f"{element}_ATTRIBUTES")
        return cells.str.contains(r"^[^,]*, *[^, ]").to_numpy()[codes]
    if matches(sheet.header, ["Quality Flag"]):
        raise InputError(
            f"{sheet.origin}: the flags are in columns that do not name their element. "
            "Export the data again, or remove the flagged rows and the flag columns."
        )
    return np.zeros(len(sheet.lines), bool)


def _is_access(sheet: Sheet) -> bool:
    """NCEI's access files, always in tenths, have their own column order and pad their values."""
    order = [
        plain(name) for name in ("STATION", "DATE", "LATITUDE", "LONGITUDE", "ELEVATION", "NAME")
    ]
    cells = (sheet.columns[name].astype(str) for name in _TEMPERATURES if name in sheet.columns)
    padded = any(column.str.fullmatch(r"  +-?\d+").any() for column in cells)
    return padded and [plain(cell) for cell in sheet.header[:6]] == order


def _units(sheet: Sheet, numbers: dict[str, Array], values: Array, stated: str | None) -> str:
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
        if "PRCP" in numbers and sheet.distinct("PRCP")[1].str.contains(r"[.,]\d").any():
            possible -= {"tenths_celsius"}
    if _is_access(sheet):
        possible &= {"tenths_celsius"}
    if stated in possible:
        return str(stated)
    if len(possible) == 1:
        if stated:
            log.warning(
                "%s: the values can only be %s, not data.units %s.", sheet.origin, *possible, stated
            )
        return possible.pop()
    span = (
        f"the values run from {values.min():g} to {values.max():g}"
        if len(values)
        else "all values are flagged"
    )
    if stated and possible:
        raise InputError(f"{sheet.origin}: {span}, which cannot be {stated}. Correct data.units.")
    if not possible:
        raise InputError(
            f"{sheet.origin}: {span}, which is no air temperature. List any code for missing in "
            "data.missing."
        )
    raise InputError(
        f"{sheet.origin}: the file does not state its units, and {span}. "
        f"Set data.units to {' or '.join(sorted(possible))}."
    )


def _stations(
    sheet: Sheet, ids: Array, station: Array, numbers: dict[str, Array]
) -> dict[str, Station]:
    if not {"LONGITUDE", "LATITUDE"} <= set(numbers):
        return {}
    place = np.array([numbers.get(name, np.full(len(station), np.nan)) for name in _PLACE]).T
    if (wrong := abs(place[:, 1]) > 90).any():
        raise sheet.fault(
            int(np.argmax(wrong)), "LATITUDE", "is beyond ±90°. Are lon and lat swapped?"
        )
    label = next((name for name in ("NAME", "STATION_NAME") if name in sheet.columns), "STATION")
    names, placed = sheet.text(label), np.flatnonzero(np.isfinite(place[:, :2]).all(axis=1))
    first = placed[np.unique(station[placed], return_index=True)[1]]
    return {
        str(ids[station[r]]): Station(place[r, 0], place[r, 1], place[r, 2], names[r])
        for r in first
    }
