"""The two ways to store observations: a (time, site) grid, or a CF indexed ragged array."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parsinv.artifacts import netcdf
from parsinv.artifacts.netcdf import Dataset, get, put
from parsinv.base.arrays import Array
from parsinv.data.design.batches import runs
from parsinv.data.observations import Column, Observations, SiteByTime, grid_rows

_ROW = "obs"


def format_version(data: Observations) -> int:
    if data.rasters:  # An older reader would hold their columns at the mean.
        return 3
    return 2 if data.ragged or data.factors else 1


def put_times(file: Dataset, data: Observations) -> None:
    """The times and, in a ragged array, where each row belongs."""
    if not data.ragged:
        put(file, "time", "time", data.times)
        return
    put(file, "time", _ROW, data.times[data.time_index])
    put(file, "site_index", _ROW, data.site_index, instance_dimension="site")
    put(file, "step", "step", data.times)
    put(file, "step_rows", "step", np.diff(data.starts), long_name="rows at this time")


def get_times(file: Dataset) -> Array:
    return get(file, "step" if _ROW in file.dimensions else "time")


def put_by_row(
    file: Dataset, name: str, data: Observations, values: Array, **attributes: Any
) -> None:
    """Numbers or flags, one for each row of `data`. A grid has NaN or 0 in its other cells."""
    if data.ragged:
        put(file, name, _ROW, values, **attributes)
        return
    sizes, starts = {"time": len(data.times), "site": len(data.sites.ids)}, data.starts
    dtype, empty = (np.int8, 0) if values.dtype == bool else (float, np.nan)
    variable = netcdf.declare(file, name, sizes, dtype, **attributes)
    for times in runs(sizes["site"] * np.arange(sizes["time"] + 1)):
        rows = slice(starts[times.start], starts[times.stop])
        grid = np.full((times.stop - times.start, sizes["site"]), empty, dtype)
        grid[data.time_index[rows] - times.start, data.site_index[rows]] = values[rows]
        variable[times] = grid


def get_by_row(variable: Any, data: Observations) -> Array:
    """The reverse of `put_by_row`."""
    if _ROW in variable.dimensions:
        return np.asarray(variable[...])
    values, starts = np.empty(len(data.value), variable.dtype), data.starts
    for times in runs(len(data.sites.ids) * np.arange(len(starts))):
        rows = slice(starts[times.start], starts[times.stop])
        values[rows] = variable[times][data.time_index[rows] - times.start, data.site_index[rows]]
    return values


def put_column(file: Dataset, name: str, data: Observations, of: Column, **attributes: Any) -> None:
    """Stored along the dimensions on which it varies."""
    if isinstance(of, SiteByTime):
        put_column(file, f"{name}_time", data, Column("time", of.in_time), **attributes)
        attributes["shift"] = of.shift
    if of.by != "row":
        along = "step" if of.by == "time" and "step" in file.dimensions else of.by
        put(file, name, along if of.values.size > 1 else "", of.values.squeeze(), **attributes)
    elif len(data.sites.ids) > 1 or data.repeats:
        put_by_row(file, name, data, of.values, **attributes)
    else:
        values = np.full(len(data.times), np.nan)
        values[data.time_index] = of.values
        put(file, name, "time", values, **attributes)


def _by(variable: Any) -> str:
    if variable.ndim == 2 or _ROW in variable.dimensions:
        return "row"
    return "".join(variable.dimensions).replace("step", "time")


def _get_column(variable: Any) -> Column:
    """One that does not vary by row."""
    values = np.atleast_1d(variable[...])
    if "shift" not in variable.ncattrs():
        return Column(_by(variable), values)
    in_time = np.atleast_1d(variable.group()[f"{variable.name}_time"][...])
    return SiteByTime("site", values, in_time, float(variable.shift))


@dataclass(frozen=True)
class Stored:
    """Rows as they were read. `columns` are in the order of the variables that were asked for."""

    time_index: Array
    site_index: Array
    columns: list[Column]


class RowReader:
    """Reads `variables` as rows, in the layout of the observations' `file`.

    A cell of a grid is a row if one of the first `deciding` variables has a number for it.
    `starts` counts the stored rows or cells before each time.
    """

    def __init__(self, file: Dataset, variables: Sequence[Any], deciding: int) -> None:
        self._variables, self._file = variables, file
        self._deciding = [j for j in range(deciding) if _by(variables[j]) == "row"]
        self._whole = {j: _get_column(v) for j, v in enumerate(variables) if _by(v) != "row"}
        if _ROW in file.dimensions:
            self.starts = np.r_[0, np.cumsum(get(file, "step_rows"))]
        else:
            times, sites = file["value"].shape
            self.starts = sites * np.arange(times + 1)

    def __call__(self, times: slice) -> Stored:
        first, stop, _ = times.indices(len(self.starts) - 1)
        parts = [self._read(run) for run in runs(self.starts, range(first, stop))]
        parts = parts or [self._read(slice(0, 0))]

        def joined(key: str | int) -> Array:
            pieces = [part.pop(key) for part in parts]
            return np.concatenate(pieces) if len(pieces) > 1 else pieces[0]

        numbers = range(len(self._variables))
        columns = [self._whole.get(j) or Column("row", joined(j)) for j in numbers]
        return Stored(joined("time"), joined("site"), columns)

    def _read(self, times: slice) -> dict[str | int, Array]:
        wanted = {j: v for j, v in enumerate(self._variables) if j not in self._whole}
        if _ROW in self._file.dimensions:
            starts = self.starts[times.start : times.stop + 1]
            rows = slice(starts[0], starts[-1])
            time = np.repeat(np.arange(times.start, times.stop, dtype=np.int32), np.diff(starts))
            site = self._file["site_index"][rows]
            values = {j: variable[rows] for j, variable in wanted.items()}
        else:
            grids = {j: variable[times] for j, variable in wanted.items()}
            present = np.any([np.isfinite(grids[j]) for j in self._deciding], axis=0)
            time, site = grid_rows(present, times.start)
            values = {j: grid[present] for j, grid in grids.items()}
        return dict([("time", time), ("site", site), *values.items()])
