"""Answers of the Climate Data Online API: one row for each station, day and datatype."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd

from parsinv.data.ghcn.long import days, is_flag, measured_in, station_ids
from parsinv.data.ghcn.rain import to_mm
from parsinv.data.ghcn.records import Records, lacking, missing_codes, read_hours, screen
from parsinv.data.ghcn.units import to_celsius
from parsinv.data.ghcn.wide import MONTHLY, REQUIRED, not_daily
from parsinv.data.tables.numbers import read_numbers
from parsinv.data.tables.sheet import Sheet
from parsinv.data.tables.tabular import from_table
from parsinv.errors import InputError
from parsinv.study.sources import Ghcn

# Each part under the API's name, and under those of clients that split the attributes.
_KIND, _VALUE = ("DATATYPE", "ELEMENT"), ("VALUE", "DATA_VALUE")
_FLAG, _HOUR = ("FL_Q", "Q_FLAG"), ("FL_T", "OBS_TIME")
_MEASURED = ("FL_M", "M_FLAG", "ATTRIBUTES")
COLUMNS = (*_KIND, *_VALUE, *_MEASURED, *_FLAG, *_HOUR)


def _present(sheet: Sheet, names: tuple[str, ...]) -> str:
    return next((name for name in names if name in sheet.columns), "")


def is_long(sheet: Sheet) -> bool:
    return bool(_present(sheet, _KIND))


def json_sheet(text: str, origin: str, optional: list[str]) -> Sheet:
    """From one answer, a list of answers, or a list of their results."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin}: not valid JSON ({error}). Fetch it again.") from error
    rows = []
    for page in content if isinstance(content, list) else [content]:
        results = page.get("results", [page] * bool(page)) if isinstance(page, dict) else None
        if not isinstance(results, list) or not all(isinstance(row, dict) for row in results):
            raise InputError(f"{origin}: this JSON is no answer of the Climate Data Online API.")
        rows += results
    if not rows:
        raise InputError(f"{origin}: the answer holds no results. Check the request.")
    return from_table(pd.DataFrame(rows).astype("str"), origin, REQUIRED, optional)


def read_api(sheet: Sheet, settings: Ghcn) -> Records:
    if not (value := _present(sheet, _VALUE)):
        raise InputError(
            f"{sheet.origin}: the rows name a datatype, but no column is called value."
        )
    kinds = np.char.upper(sheet.text(_present(sheet, _KIND)).astype(str))
    dates = days(sheet, settings)
    distinct = np.unique(dates)
    firsts = len(distinct) > 1 and (distinct == distinct.astype("datetime64[M]")).all()
    if firsts or np.isin(kinds, MONTHLY).any():
        raise not_daily(sheet)
    ids, station = station_ids(sheet, "STATION")
    values = read_numbers(sheet, [value], settings.decimal, missing_codes(settings))[value]
    wanted = kinds == settings.element
    flagged, hour = np.zeros(len(kinds), bool), np.full(len(kinds), np.nan, np.float32)
    if "ATTRIBUTES" in sheet.columns:
        codes, cells = sheet.distinct("ATTRIBUTES")
        flagged = cells.str.contains(r"^[^,]*, *[^, ]").to_numpy()[codes]
        hour = read_hours("".join(cell.split(",")[3:4]) for cell in cells)[codes]
    if flag := _present(sheet, _FLAG):
        flagged |= is_flag(sheet.text(flag))
    if clock := _present(sheet, _HOUR):
        codes, cells = sheet.distinct(clock)
        hour = read_hours(cells)[codes]
    rain = bool((values[kinds == "PRCP"] % 1 > 0).any())
    flagged = flagged[wanted]
    if settings.rain:
        values = to_mm(sheet.origin, values[wanted], flagged, settings)
    else:
        values = to_celsius(sheet.origin, values[wanted], flagged, settings, decimal_rain=rain)
    measured = measured_in(sheet, _present(sheet, _MEASURED))[wanted]
    hours = hour[wanted] if settings.aligns else None
    records = screen(
        settings,
        ids,
        station[wanted],
        dates[wanted],
        values,
        flagged,
        hour=hours,
        measured=measured,
    )
    return replace(records, lack=lacking(sheet.origin, settings.element, np.unique(kinds)))
