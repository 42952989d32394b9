"""Sets the targets' own columns beside their predictions."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import xarray as xr

from parsinv.artifacts import spreadsheet
from parsinv.base.atomic import atomic
from parsinv.base.progress import log
from parsinv.data.tables.sheet import as_text, find
from parsinv.results.predictions.target_table import TargetTable

_AXES = ("target", "quantile", "threshold")
_LONGEST_NAME = 60  # NetCDF allows 256 bytes.


def with_labels(predicted: xr.Dataset, table: TargetTable) -> xr.Dataset:
    """Adds as coordinates the columns other than the time and the numbers that the fit reads."""
    read = _places(table, [*table.time_names, *table.numeric])
    own = [
        (title, column, k)
        for k, (title, column) in enumerate(_own(table).items())
        if k not in read and (title.strip() or (as_text(column) != "").any())
    ]
    taken = {*map(str, predicted.variables), *_AXES}
    names = [_variable_name(title) or f"column_{k + 1}" for title, _, k in own]
    names = _distinct([f"target_{name}" if name in taken else name for name in names], taken)
    labels = {}
    for name, (title, column, _) in zip(names, own, strict=True):
        plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiubM"
        plain &= column.dtype != np.float16  # NetCDF has no such type.
        values = column.to_numpy() if plain else as_text(column).to_numpy(object)
        about = {"long_name": title.strip() or name}
        labels[name] = xr.Variable("target", values.copy(), about, fastpath=True)
    return predicted.assign_coords(labels)


def write_csv(predicted: xr.Dataset, table: TargetTable, path: Path) -> None:
    flat = _beside(spreadsheet.rounded(_flat(predicted)), table)
    spreadsheet.write(pd.concat([_own(table), flat], axis=1), path)


def write_parquet(predicted: xr.Dataset, table: TargetTable, path: Path) -> None:
    """Text stays text, except for the numbers that the fit reads. Names are made distinct."""
    own, numeric = _own(table), _places(table, table.numeric)
    flat = _beside(_flat(predicted), table)
    titles = [title if title.strip() else f"column_{k + 1}" for k, title in enumerate(own)]
    arrays = [_arrow(column, k in numeric) for k, (_, column) in enumerate(own.items())]
    arrays += [pa.array(column) for _, column in flat.items()]
    with atomic(path) as partial:
        names = [*_distinct(titles, list(flat)), *flat]
        pyarrow.parquet.write_table(pa.table(arrays, names), partial)


def _own(table: TargetTable) -> pd.DataFrame:
    assert table.sheet.whole is not None
    return table.sheet.whole.reset_index(drop=True)


def _places(table: TargetTable, names: Iterable[str]) -> set[int | None]:
    """Where these of the study's columns stand among the targets' own."""
    sheet, header = table.sheet, list(_own(table))
    return {find(header, sheet.titles.get(n, n), sheet.origin) for n in names if n in sheet.columns}


def _flat(predicted: xr.Dataset) -> pd.DataFrame:
    """A column for each variable and level."""
    columns = {}
    for name in [*map(str, predicted.data_vars), "extrapolated"]:
        variable = predicted[name]
        if variable.ndim == 1:
            columns[name] = variable.values
            continue
        for level, values in zip(predicted[variable.dims[0]].values, variable.values, strict=True):
            columns[f"{name}_{repr(float(level)).removesuffix('.0')}"] = values
    return pd.DataFrame(columns, copy=False)


def _beside(columns: pd.DataFrame, table: TargetTable) -> pd.DataFrame:
    """All get a prefix if the targets have such a name."""
    taken, prefix = {title.strip().casefold() for title in _own(table)}, ""
    while any(prefix + name in taken for name in columns):
        prefix += "predicted_"
    if prefix:
        log.warning(
            "%s has its own column %s, so the predictions' names start with %s.",
            *(table.sheet.origin, next(name for name in columns if name in taken), prefix),
        )
    return columns.add_prefix(prefix)


def _arrow(column: pd.Series, numeric: bool) -> pa.Array:
    if numeric and isinstance(column.dtype, pd.StringDtype):
        with suppress(pa.ArrowInvalid):
            return pa.array(column.where(column != "")).cast(pa.float64())
    try:
        return pa.array(column)
    except (pa.ArrowException, OverflowError):  # A workbook's column may mix kinds of cells.
        return pa.array(as_text(column))


def _variable_name(title: str) -> str:
    return re.sub(r"\W+", "_", unicodedata.normalize("NFC", title)).strip("_")[:_LONGEST_NAME]


def _distinct(names: list[str], taken: Collection[str]) -> list[str]:
    """A name that has come before gets a number: note, note_2."""
    result = list[str]()
    for name in names:
        if name in result or name in taken:
            numbered = (f"{name}_{k}" for k in count(2))
            name = next(n for n in numbered if n not in {*names, *result, *taken})
        result.append(name)
    return result
