"""A time that is spread over several columns, put together as one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from parsinv.base.progress import log
from parsinv.data.tables.numbers import MISSING_WORDS
from parsinv.data.tables.sheet import Sheet, plain
from parsinv.errors import InputError

MONTHS = "january february march april may june july august september october november december"

_ORDER = ("year", "month", "day", "hour", "minute", "second")
_NAMES = {
    "year": "year yr y yy yyyy jahr annee année ano año anno",
    "month": "month mon mo mth monat mois mes mese",
    "day": "day dy da d dd dom tag jour dia día giorno",
    "day of year": "doy dayofyear yday yearday jday julian julianday jd ddd",
    "hour": "hour hr h hh hhmm time stunde heure hora",
    "minute": "minute min mi",
    "second": "second sec s ss",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_LIMITS = {"month": (1, 12), "day": (1, 31), "day of year": (1, 366), "minute": (0, 59)}


def month_number(word: str) -> int | None:
    named = (i for i, m in enumerate(MONTHS.split(), 1) if len(word) > 2 and m.startswith(word))
    return next(named, None)


def first_year(short: Sequence[int], origin: str) -> int:
    """The start of the hundred years in which two-digit years lie closest together."""
    years = np.unique(short)
    if not len(years):
        return 1969
    before = int(np.argmax(np.diff(years, append=years[0] + 100)))
    start, end = int(years[(before + 1) % len(years)]), int(years[before])
    first = start + (2000 if start < 50 and start <= end < 69 else 1900)
    if (last := first + (end - start) % 100) > datetime.now().year + 1:
        log.warning(
            "%s: the two-digit years are read as %d to %d. Write four digits if that is wrong.",
            *(origin, first, last),
        )
    return first


def full_year(short: int, first: int) -> int:
    return first + (short - first) % 100


def joined(
    sheet: Sheet, names: Sequence[str], date_format: str | None, century: int | None = None
) -> tuple[Sheet, str | None]:
    """A sheet whose only column is the whole time, and the format that still applies to it.

    Two-digit years fall in the hundred from `century`.
    """
    parts = [_cells(sheet, name) for name in names]
    codes = np.zeros(len(sheet.lines), np.int64)
    for own, cells in parts:
        codes = pd.factorize(codes * len(cells) + own)[0]
    firsts = np.unique(codes, return_index=True)[1]
    table = np.column_stack([cells[own[firsts]] for own, cells in parts])
    given = ~np.isin(table, list(MISSING_WORDS)).any(axis=1)
    rows, table = firsts[given], table[given]
    texts = np.full(len(firsts), "", object)
    if date_format and date_format.count("%") > 1 and len(date_format.split()) >= len(names):
        texts[given] = [" ".join(cells) for cells in table]
    elif (
        np.mean([bool(re.search(r"\d{5}|\w[-/. ]+\w+[-/. ,]+\w", c)) for c in table[:, 0]] or 0)
        > 0.5
    ):
        hours = _times_of_day(sheet, names[1:], rows, table[:, 1:])
        days = [re.sub(r"[ t]00:00(:00)?$", "", day) for day in table[:, 0]]
        texts[given] = [f"{day} {hour}" for day, hour in zip(days, hours, strict=True)]
    else:
        texts[given], date_format = _from_numbers(sheet, names, rows, table, century), None
    column = pd.Series(pd.Categorical(texts)[codes])
    return replace(sheet, columns={" + ".join(names): column}), date_format


def _cells(sheet: Sheet, name: str) -> tuple[np.ndarray, np.ndarray]:
    codes, cells = sheet.distinct(name)
    cells = cells.str.lower().str.removeprefix("'").str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    return codes, cells.to_numpy(object)


def _roles(sheet: Sheet, names: Sequence[str], table: np.ndarray) -> list[str]:
    """By the columns' names where they tell, and else from the year down to the second."""
    named = [_ROLES.get(plain(name)) for name in names]
    if "day" in named and "month" not in named and named[:2] == ["year", "day"]:
        named[1] = "day of year"
    order: Sequence[str] = _ORDER
    large = [cell.isdecimal() and int(cell) > 12 for cell in table[:, 1]]
    if "day of year" in named or (len(names) == 2 and not named[1] and np.mean(large or 0) > 0.1):
        order = ("year", "day of year", *_ORDER[3:])
    free = iter(role for role in order if role not in named)
    roles = [role or next(free, "") for role in named]
    if sorted(roles) != sorted(order[: len(roles)]):
        raise InputError(
            f"{sheet.origin}: the columns {', '.join(names)} do not make up a time. In "
            "data.columns.time, list year, month, day, hour, minute and second as far as needed; "
            "year and day of year; or a date and a time of day."
        )
    return roles


def _whole(sheet: Sheet, name: str, role: str, row: int, cell: str) -> int:
    low, high = _LIMITS.get("minute" if role == "second" else role, (0, 9999))
    number = int(cell) if cell.isdecimal() else None
    if role == "month":
        number = number or month_number(cell.rstrip("."))
    if number is None or not low <= number <= high or (role == "year" and 99 < number < 1000):
        raise sheet.fault(row, name, f"is no {role}. Correct it, or check data.columns.time.")
    return number


def _times_of_day(
    sheet: Sheet, names: Sequence[str], rows: np.ndarray, table: np.ndarray
) -> list[str]:
    """From 7:30, from 0730, from 7.5, or from columns for the hour, the minute and the second."""
    counted = [cell for cell in table[:, 0] if cell.isdecimal()]
    packed = len(names) == 1 and any(len(cell) > 2 for cell in counted)
    texts = []
    for row, (hour, *rest) in zip(rows, table, strict=True):
        if not rest and re.search(r"\d:\d\d", hour):
            texts.append(re.sub(r"^(1899|1900|1970)-\d\d-\d\d[ t]", "", hour))
            continue
        seconds = np.inf
        if packed and hour.isdecimal() and int(hour) % 100 < 60:
            seconds = int(hour) // 100 * 3600 + int(hour) % 100 * 60
        elif not packed and re.fullmatch(r"\d\d?([.,]\d+)?", hour):
            seconds = round(float(hour.replace(",", ".")) * 3600)
        for name, role, cell in zip(names[1:], _ORDER[4:], rest, strict=False):
            seconds += _whole(sheet, name, role, row, cell) * (60 if role == "minute" else 1)
        if seconds > 86400 or len(rest) > 2:
            raise sheet.fault(
                row, names[0], "is no time of day. Correct it, or check data.columns.time."
            )
        texts.append(f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}")
    return texts


def _from_numbers(
    sheet: Sheet, names: Sequence[str], rows: np.ndarray, table: np.ndarray, century: int | None
) -> list[str]:
    roles = _roles(sheet, names, table)
    parts = {
        role: [_whole(sheet, name, role, *pair) for pair in zip(rows, cells, strict=True)]
        for role, name, cells in zip(roles, names, table.T, strict=True)
        if role not in _ORDER[3:]
    }
    century = century or first_year([y for y in parts["year"] if y < 100], sheet.origin)
    years = [year if year > 99 else full_year(year, century) for year in parts["year"]]
    day = "day of year" if "day of year" in parts else "day"
    months, days = (parts.get(role, [1] * len(rows)) for role in ("month", day))
    texts = []
    for row, year, month, number in zip(rows, years, months, days, strict=True):
        date = datetime(year, month, 1) + timedelta(number - 1)
        if date.year != year or (day == "day" and date.month != month):
            period = f"{year}-{month:02}" if day == "day" else year
            raise sheet.fault(
                row, names[roles.index(day)], f"is no day of {period}. Correct or remove the row."
            )
        texts.append(date.date().isoformat())
    if at := [roles.index(role) for role in _ORDER[3:] if role in roles]:
        hours = _times_of_day(sheet, [names[i] for i in at], rows, table[:, at])
        return [f"{text} {hour}" for text, hour in zip(texts, hours, strict=True)]
    return texts
