"""CSV files that are safe to open in a spreadsheet, and short enough to read."""

from collections.abc import Container
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from parsinv.base.atomic import atomic

_FORMULA = r"^(?:\s*[=+\-@＝＋－＠]|[\t\r\n\x00])"
_NUMBER = r" *[+-]?[.,]?[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)? *"
_ROWS_AT_ONCE = 1 << 16  # Bounds the memory of the text.
_DIGITS, _DIGITS_OF_SD = 6, 4  # Far finer than the Monte Carlo error of any result.
_EXACT_POWER = 22  # Higher powers of ten are not doubles.


def rounded(table: pd.DataFrame, exact: Container[str] = ()) -> pd.DataFrame:
    """To six digits, or more where a row's `sd` is small beside them. Whole digits all stay."""

    def decimals(values: pd.Series, digits: int) -> pd.Series:
        return digits - 1 - np.floor(np.log10(values.abs().where(values != 0)))

    by_sd = decimals(table["sd"], _DIGITS_OF_SD) if "sd" in table else 0
    table = table.copy(deep=False)
    for name in (n for n in table.select_dtypes("float") if n not in exact):
        values = table[name].astype(float)
        places = np.nan_to_num(np.fmax(decimals(values, _DIGITS), by_sd)).clip(0)
        scale, tiny = 10.0 ** np.minimum(places, _EXACT_POWER), places > _EXACT_POWER
        short = np.rint(values.to_numpy() * scale) / scale
        short[tiny] = [
            round(x, int(k)) for x, k in zip(values[tiny].tolist(), places[tiny], strict=True)
        ]
        table[name] = short
    return table


def defused(text: pd.Series, *, numbers: bool = True) -> pd.Series:
    """With an apostrophe before what looks like a formula. Signed `numbers` get none."""
    risky = text.str.contains(_FORMULA, na=False)
    if numbers and risky.any():
        risky &= ~text.str.fullmatch(_NUMBER, na=False)
    return text.where(~risky, "'" + text) if risky.any() else text


def write(table: pd.DataFrame, path: Path) -> None:
    """UTF-8 with commas. Headers may be blank or repeat, and what is missing is left empty."""
    header = _cells(pd.Series(table.columns, dtype="str")).to_pylist()
    with atomic(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(header) + "\n")
        for first in range(0, len(table), _ROWS_AT_ONCE):
            cells = [_cells(x) for _, x in table.iloc[first : first + _ROWS_AT_ONCE].items()]
            file.write("\n".join(pc.binary_join_element_wise(*cells, ",").to_pylist()) + "\n")


def _cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "fiu":
        return pa.array(column).cast(pa.string()).fill_null("")
    text = defused(column.astype("str").fillna(""))
    if (special := text.str.contains('[",;\t\r\n]')).any():
        text = text.where(~special, '"' + text.str.replace('"', '""') + '"')
    return pa.array(text).cast(pa.string())
