"""Whether a column of numbers holds dates."""

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import describe
from parsinv.data.tables.sheet import Sheet

NUMBER = r"[+-]?\d*[.,]?\d+(e[+-]?\d+)?"

_YEAR = r"(1[6-9]|2\d)\d\d"
_COMPACT = _YEAR + r"(0[1-9]|1[0-2])([0-3]\d(\d\d){0,3})?"
_DAY_OF_YEAR = r"(1[89]|2[01])\d\d(?!000)([0-2]\d\d|3[0-5]\d|36[0-6])"
_DOUBTFUL = {"%y%m%d": 6, "%d%m%y": 6, "%m%d%y": 6, "%d%m%Y": 8, "%m%d%Y": 8}
_FAR_YEAR = "2101"


def are_dates(texts: pd.Series) -> bool:
    """Whether these are like 202103, 20210301, 2021030107 or 2021060."""
    if texts.str.fullmatch(_COMPACT).mean() > 0.9:
        return not (texts.min() > _FAR_YEAR and _read(texts, "%y%m%d") is not None)
    share = texts.astype(object).str.fullmatch(_DAY_OF_YEAR).mean()
    return bool(share == 1 or (share > 0.9 and texts.str[:4].nunique() > 1))


def _read(texts: pd.Series, form: str) -> Array | None:
    width = _DOUBTFUL[form]
    if not len(texts) or not texts.str.fullmatch(rf"\d{{{width - 1},{width}}}").all():
        return None
    dates = pd.to_datetime(texts.str.zfill(width), format=form, errors="coerce")
    return dates.to_numpy("datetime64[D]") if dates.dt.year.between(1800, 2100).all() else None


def question(sheet: Sheet, name: str, texts: pd.Series, numbers: Array, row: int) -> None:
    """Stop at numbers that would be spaced otherwise as dates, and warn of those that would not.

    `texts` are the distinct cells, of which the first is in `row`.
    """
    known = numbers[np.isfinite(numbers)]
    plain = "or to number for plain numbers."
    if len(known) and known.min() > 18_263 and known.max() < 60_000:  # 1950 to 2064
        log.warning(
            "%s, column %s: read as plain numbers. If they are a spreadsheet's dates, set "
            "data.date_format to excel; if not, to number.",
            *(sheet.origin, name),
        )
        return
    readings = {form: read for form in _DOUBTFUL if (read := _read(texts, form)) is not None}
    if readings and len(texts) > 2:
        form, dates = min(readings.items(), key=lambda item: np.ptp(item[1]))
        fault = sheet.fault(
            row, name, f'may be {describe(dates[0])}. Set data.date_format to "{form}", {plain}'
        )
        if np.ptp(dates.astype(int) - texts.astype(int).to_numpy()):
            raise fault
        log.warning("The times are read as plain numbers. %s", fault)
    if len(texts) > 2 and texts.str[:4].nunique() > 1:
        if texts.str.fullmatch(_YEAR + r"[.,](0[1-9]|1[0-2]?)").all():
            advice = f'may be a year and a month. Set data.date_format to "%Y.%m", {plain}'
            raise sheet.fault(row, name, advice)
        if texts.str.fullmatch(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])").all():
            advice = "may be a year and a week. Give dates, or set data.date_format to number."
            raise sheet.fault(row, name, advice)
