"""NCEI's access CSV and Climate Data Online exports: one row for each station and day."""

from dataclasses import replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.ghcn.long import days, measured_in, station_ids
from parsinv.data.ghcn.rain import to_mm
from parsinv.data.ghcn.records import Records, Station, missing_codes, read_hours, screen
from parsinv.data.ghcn.units import to_celsius
from parsinv.data.tables.numbers import read_numbers
from parsinv.data.tables.sheet import Sheet, matches, plain
from parsinv.errors import InputError
from parsinv.study.sources import Ghcn

REQUIRED = ("STATION", "DATE")

_PLACE = ("LONGITUDE", "LATITUDE", "ELEVATION")
_TEMPERATURES = ("TMAX", "TMIN", "TAVG", "TOBS")
MONTHLY = ("EMXT", "EMNT", "DX90", "DT32", "CLDD", "HTDD", "DP01")


def optional_columns(settings: Ghcn) -> list[str]:
    attributes = [f"{settings.element}_ATTRIBUTES", *["TOBS_ATTRIBUTES"] * settings.aligns]
    return [*_TEMPERATURES, *_PLACE, *attributes, "NAME", "STATION_NAME", "PRCP"]


def not_daily(sheet: Sheet) -> InputError:
    return InputError(
        f"{sheet.origin}: these are monthly or yearly summaries, not daily values. "
        "Export Daily Summaries, or fit this file with data.source: table."
    )


def read_wide(sheet: Sheet, settings: Ghcn) -> Records:
    element = settings.element
    if (
        matches(sheet.header, MONTHLY)
        or sheet.distinct("DATE")[1].str.fullmatch(r"\d{4}(-?\d\d)?").any()
    ):
        raise not_daily(sheet)
    ids, station = station_ids(sheet, "STATION")
    names = [name for name in (*_TEMPERATURES, *_PLACE, "PRCP") if name in sheet.columns]
    numbers = read_numbers(sheet, names, settings.decimal, missing_codes(settings))
    values = numbers.get(element, np.full(len(station), np.nan))
    flagged = _flags(sheet, element)
    rain = "PRCP" in numbers and bool(sheet.distinct("PRCP")[1].str.contains(r"[.,]\d").any())
    padded = _is_access(sheet)
    if settings.rain:
        values = to_mm(sheet.origin, values, flagged, settings, padded=padded)
    else:
        values = to_celsius(
            sheet.origin, values, flagged, settings, decimal_rain=rain, padded=padded
        )
    dates, measured = days(sheet, settings), measured_in(sheet, f"{element}_ATTRIBUTES")
    hour = _hours(sheet, element) if settings.aligns else None
    records = screen(settings, ids, station, dates, values, flagged, hour=hour, measured=measured)
    lack = f"{sheet.origin} has no column {element}, only {', '.join(sheet.header[:15])}"
    stations = _stations(sheet, ids, station, numbers)
    return replace(records, stations=stations, lack="" if element in numbers else lack)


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
    names = (*_TEMPERATURES, "PRCP")
    cells = (sheet.columns[name].astype(str) for name in names if name in sheet.columns)
    padded = any(column.str.fullmatch(r"  +-?\d+").any() for column in cells)
    return padded and [plain(cell) for cell in sheet.header[:6]] == order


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
