"""A table as it was read: named columns of cells, which know their place in the file."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.data.geography.lengths import in_metres
from parsinv.errors import InputError

# Columns that say what a row measures. They are looked at without being asked for.
QUANTITIES = (
    "parameter",
    "parameter name",
    "pollutant",
    "element",
    "variable",
    "analyte",
    "datatype",
)
UNITS = ("unit", "units", "units of measure")


def plain(name: Any) -> str:
    """A header without letter case, spaces or separators."""
    return re.sub(r"[\s_.\-\"'\u200b]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def find(header: Sequence[str], name: str, origin: str) -> int | None:
    """The place of the column `name`. An exact match wins over one that differs in spelling."""
    exact = [i for i, cell in enumerate(header) if cell.strip() == name]
    places = exact or [i for i, cell in enumerate(header) if plain(cell) == plain(name)]
    if len(places) > 1:
        raise InputError(f"{origin}: more than one column is called {name!r}. Rename all but one.")
    return places[0] if places else None


def locate(
    header: Sequence[str], required: Sequence[str], optional: Sequence[str], origin: str
) -> dict[str, int]:
    """The places of the columns that are there. A header may repeat `unit` after each quantity."""
    spellings = [plain(cell) for cell in header]
    repeated = [name for name in (*QUANTITIES, *UNITS) if spellings.count(plain(name)) > 1]
    names = [*required, *(name for name in optional if name not in repeated)]
    places = {name: find(header, name, origin) for name in names}
    return {name: place for name, place in places.items() if place is not None}


def matches(header: Iterable[Any], required: Iterable[str]) -> int:
    """How many of the `required` columns a row names."""
    cells = {plain(cell) for cell in header}
    return sum(plain(name) in cells for name in required)


def listed(items: Iterable[Any], most: int = 5) -> str:
    """The first few, for a message."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


class MissingColumnError(InputError):
    """`header` is the row of the file `origin` that came closest."""

    origin = ""
    header: Sequence[str] = ()


def missing_column(
    origin: str, header: Sequence[str], required: Sequence[str], advice: str = ""
) -> MissingColumnError:
    name = next(name for name in required if not matches(header, [name]))
    is_call = bool(re.fullmatch(r"(s|log|sqrt|poly|scale|I|offset|rw|ar1)\(.+\)", name))
    close = [] if is_call else get_close_matches(name, header, 1)
    shown = ", ".join(repr(cell[:30]) for cell in header[:15]) + (", …" if len(header) > 15 else "")
    error = MissingColumnError(
        f"{origin}: no column {name!r}. "
        + (f"Did you mean {close[0]!r}? " if close else "")
        + f"{name} belongs in model.formula, in place of model.covariates. " * is_call
        + f"The columns are {shown or 'none'}; needed are {', '.join(required)}. "
        + (advice or "Rename them, or name a table's own in data.columns and model.covariates.")
    )
    error.origin, error.header, error.about = origin, header, name
    return error


@dataclass(frozen=True)
class Sheet:
    """`columns` under the names that were asked for. `lines` numbers the rows as the file does.

    `units` are those that the file states. `titles` has the file's own name for a column that was
    found by its role. `stacked` names a column that was stacked from many, and the one that says
    from which. `whole`, if it was asked for, has every column under the file's own header.
    `downward` columns count depth, and a spreadsheet's day numbers count from `epoch`.
    """

    origin: str
    columns: dict[str, pd.Series]
    lines: Array
    header: Sequence[str]
    delimiter: str = ""
    row_word: str = "row"
    units: dict[str, str] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    stacked: tuple[str, str] | None = None
    whole: pd.DataFrame | None = None
    downward: Sequence[str] = ()
    epoch: str = "1899-12-30"

    def take(self, rows: Array) -> "Sheet":
        """The rows of a mask, or at these places."""
        if rows.dtype == bool and rows.all():
            return self
        columns = {name: column.iloc[rows] for name, column in self.columns.items()}
        whole = None if self.whole is None else self.whole.iloc[rows]
        return replace(self, columns=columns, lines=self.lines[rows], whole=whole)

    def stack(
        self, labels: Mapping[str, str], shared: Sequence[str], value: str, key: str
    ) -> "Sheet":
        """The columns `labels` end to end as `value`, with the label of each under `key`."""
        long = replace(self, columns={name: self.columns[name] for name in shared})
        long = long.take(np.tile(np.arange(len(self.lines)), len(labels)))
        columns = {name: cells.reset_index(drop=True) for name, cells in long.columns.items()}
        columns[value] = pd.concat([self.columns[name] for name in labels], ignore_index=True)
        keys = pd.Series(list(labels.values()), dtype="str")
        columns[key] = keys.repeat(len(self.lines)).reset_index(drop=True)
        units = {self.units[name] for name in labels if name in self.units}
        stated = self.units | {value: units.pop() if len(units) == 1 else ""}
        return replace(long, columns=columns, units=stated, stacked=(value, key))

    def unit_in_metres(self, column: str) -> float | None:
        """Of a length, if the file states one; negative if it counts downward."""
        size = in_metres(self.units.get(column))
        return -(size or 1.0) if column in self.downward else size

    def place(self, row: int, column: str) -> str:
        if self.stacked and column in self.stacked:
            column = self.columns[self.stacked[1]].iloc[row]
        title = self.titles.get(column, column)
        return f"{self.origin}, {self.row_word} {self.lines[row]}, column {title}"

    def fault(self, row: int, column: str, problem: str) -> InputError:
        cell = str(self.columns[column].iloc[row])[:60]
        return InputError(f"{self.place(row, column)}: {cell!r} {problem}")

    def distinct(self, column: str) -> tuple[Array, pd.Series]:
        """Each row's index into the column's distinct cells, and those cells as trimmed text."""
        codes, cells = pd.factorize(self.columns[column], use_na_sentinel=False)
        if not isinstance(cells.dtype, pd.StringDtype):
            cells = [_text(cell) for cell in cells]
        text = pd.Series(cells, dtype="str").fillna("")
        return codes, text.str.replace("[\xa0\u202f\u200b]", " ", regex=True).str.strip()

    def text(self, column: str) -> Array:
        codes, cells = self.distinct(column)
        return np.asarray(cells.str.normalize("NFC"), dtype=object)[codes]


def as_text(column: pd.Series) -> pd.Series:
    """The cells untrimmed, and empty where they are missing."""
    if column.dtype == object:
        return column.map(_text).astype("str")
    return column.astype("str").fillna("")


def _text(cell: Any) -> str:
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.decode("utf-8", "replace") if isinstance(cell, bytes) else str(cell)
