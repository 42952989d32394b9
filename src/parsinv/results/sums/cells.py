"""A survey's table of cells: those of each time, and the one that holds a place."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from parsinv.artifacts import observations
from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import describe, spread
from parsinv.data.design.factors import level_at, source_of
from parsinv.data.geography.frame import wrap
from parsinv.data.paths import expand
from parsinv.data.tables.sheet import Sheet
from parsinv.errors import InputError
from parsinv.results.fitted import Fitted
from parsinv.results.predictions.target_table import Read, read_targets, reader_of
from parsinv.results.predictions.targets import Request
from parsinv.study.results import TotalSettings
from parsinv.study.sources import Files

_MOST_STRATA = 200
"""More are likelier the cells' own ids."""

_MEASURED_CELLS = 400
"""A patch of 20 by 20, in which most cells are clear of the rim."""


def cells_of(fit: Fitted, settings: TotalSettings | None, by: str | None = None) -> "Cells | None":
    if settings is None:
        return None
    return Cells(fit, reader_for(settings), settings.area, by)


def reader_for(settings: TotalSettings) -> Read:
    return reader_of(Path(expand([settings.cells], "total.cells")[0]))


def _strata(sheet: Sheet, by: str) -> tuple[list[str], Array]:
    """Their names, in the order of numbers if they are such, and each row's."""
    if by not in sheet.columns:
        raise InputError(
            f"{sheet.origin}: no column {by!r}. Set total.by to one of {', '.join(sheet.header)}."
        )
    names, index = np.unique(sheet.text(by).astype(str), return_inverse=True)
    if not names[0]:
        raise sheet.fault(int(np.argmin(index)), by, "names no stratum. Give each cell one.")
    if len(names) > _MOST_STRATA:
        raise InputError(
            f"total.by: {by} has {len(names):,} different values, and the limit is {_MOST_STRATA}. "
            "Name a column of strata."
        )
    order = np.argsort(pd.to_numeric(names, errors="coerce"), kind="stable")
    return names[order].tolist(), np.argsort(order)[index]


class Cells:
    """A table with times has each time's cells. One without has the cells of every time.

    A factor that follows the calendar, such as the year beside a date, also tells a cell's times.
    """

    def __init__(
        self, fit: Fitted, read: Read, area: float | str = 1.0, by: str | None = None
    ) -> None:
        """`by` names the column of `strata`."""
        self._fit, surveyed = fit, fit.predictable(fit.surveyed)
        named = area if isinstance(area, str) else None

        def with_strata(files: Files, required: Sequence[str], optional: Sequence[str]) -> Sheet:
            return read(files, required, [*optional, *filter(None, [by])])

        self.table = table = read_targets(fit, with_strata, named, surveyed[0])
        self.strata, self.stratum = _strata(table.sheet, by) if by else ([], np.zeros(0, int))
        if named and table.size is None:
            raise InputError(
                f"{table.sheet.origin}: no column {named!r}. Set total.area to a number, or to one "
                f"of {', '.join(table.sheet.header)}."
            )
        self.area = np.full(len(table.times), area) if table.size is None else table.size
        self._check_usable()
        self._calendar = {} if table.time_names else self._calendar_factors()
        self._check_repeats()
        self.times = np.unique(table.times) if table.time_names else surveyed
        if self._calendar:
            self.times = surveyed[[len(self.rows(time)) > 0 for time in surveyed]]

    @property
    def timed(self) -> bool:
        return bool(self.table.time_names or self._calendar)

    def rows(self, time: Array) -> Array:
        table = self.table
        own = table.times == time if table.time_names else np.ones(len(table.times), bool)
        for name, known in self._calendar.items():
            own &= table.columns[name] == level_at(np.array([time]), *known)
        return np.flatnonzero(own)

    def days(self, listed: list[str] | None) -> Array:
        """The times to map: by default four of its own."""
        return spread(self.times) if listed is None else self._fit.times(listed, "plots.days")

    def nearest_time(self, time: Array) -> Array:
        """That has cells."""
        return time if len(self.rows(time)) else self.times[abs(self.times - time).argmin()]

    def holding(self, coordinates: Array, time: Array) -> Array:
        """For each place, the row of the cell that holds it at this time, or -1."""
        rows, found = self.rows(time), np.full(len(coordinates), -1)
        centres, places = (
            self.unwrapped(self.table.coordinates[rows]),
            self.unwrapped(coordinates),
        )
        real = np.flatnonzero(np.isfinite(places).all(axis=1))
        nearest = KDTree(centres).query(places[real])[1]
        within = (abs(places[real] - centres[nearest]) <= self._half_sides).all(axis=1)
        within &= self.area[rows[nearest]] > 0
        found[real[within]] = rows[nearest[within]]
        return found

    def unwrapped(self, coordinates: Array) -> Array:
        centre = self._fit.domain.frame.centre
        x, y = coordinates.T
        return np.column_stack([wrap(x, centre[0]) if centre else x, y])

    @cached_property
    def _half_sides(self) -> Array:
        """Of the box around a usual cell. The table has only centres, so cells are Voronoi's."""
        centres = np.unique(self.unwrapped(self.table.coordinates), axis=0)
        if len(centres) == 1:
            return np.full(2, np.inf)
        away = np.linalg.norm(centres - np.median(centres, axis=0), axis=1)
        some = shapely.multipoints(centres[np.argsort(away)[:_MEASURED_CELLS]])
        bounds = shapely.bounds(shapely.get_parts(shapely.voronoi_polygons(some)))
        # Cells at the rim reach too far, so the lower quartile is taken. Rounding leaves no gaps.
        return np.quantile(bounds[:, 2:] - bounds[:, :2], 0.25, axis=0) / 2 * 1.01

    def _check_usable(self) -> None:
        """A total without some of its cells would be too small, so every one must be usable."""
        table, area = self.table, self.area
        if table.size_name and (area < 0).any():
            problem = "is negative. Give each cell's area, or 0 to leave it out."
            raise table.sheet.fault(int(np.argmax(area < 0)), table.size_name, problem)
        request = Request(self._fit, table)
        for reason, count in request.targets().faults().items():
            if count:
                raise InputError(
                    f"total: {count:,} of {len(area):,} cells are {reason}. Correct or remove "
                    f"them. See {request.examples(reason, count)}."
                )

    def _calendar_factors(self) -> dict[str, tuple[Array, Array]]:
        """The data's times and codes of each such factor under whose levels the cells recur."""
        table, found = self.table, {}
        names = [name for name in table.columns if name in self._fit.data.factors]
        data = observations.read(self._fit.folder) if names else self._fit.data
        for name in names:
            times, codes = data.times[data.time_index], data.column(name)
            if np.isnan(level_at(data.times, times, codes)).all():
                continue
            if len(levels := np.unique(table.columns[name])) == 1:
                if levels[0] >= len(data.factors[name].levels):
                    continue
                log.warning(
                    "total: every cell has %s %s, so that level's effect is used at all times. For "
                    "each time's own, list the cells once for each level.",
                    *(source_of(name), data.factors[name].levels[int(levels[0])]),
                )
            elif len(np.unique(table.coordinates, axis=0)) < len(table.coordinates):
                first = np.unique(times, return_index=True)[1]
                found[name] = times[first], codes[first]
        return found

    def _check_repeats(self) -> None:
        """Cells may share a centre, as do a cell's classes or its parts at different depths."""
        table, counted = self.table, np.flatnonzero(self.area > 0)

        def occurrences(columns: list[Array]) -> Array:
            keys = pd.DataFrame(dict(enumerate([*table.coordinates.T, table.times, *columns])))
            group = keys.iloc[counted].groupby(list(keys), dropna=False).ngroup().to_numpy()
            return np.bincount(group)[group]

        levels = [x for name, x in table.columns.items() if name in self._fit.data.factors]
        levels += [self.stratum] * bool(self.strata)
        if not len(counted) or (shared := occurrences(levels)).max() == 1:
            return
        remedy = "List each once, or give each row its time in a column called time."
        first = table.place_cell(int(counted[np.argmax(shared > 1)]))
        if (copies := occurrences([*levels, *table.columns.values(), self.area])).min() > 1:
            often = f"{copies.min()}{' or more' * int(np.ptp(copies) > 0)} times"
            raise InputError(f"total: each cell occurs {often}, such as {first}. {remedy}")
        log.warning(
            "total: %s rows are of cells that occur more than once, such as %s. All are summed. %s",
            *(f"{(shared > 1).sum():,}", first, remedy),
        )

    def summed_at(self, listed: list[str] | None) -> Array:
        """The times of a total."""
        times = self.times if listed is None else np.unique(self._fit.times(listed, "total.times"))
        for time in times:
            if not len(self.rows(time)):
                raise InputError(
                    f"total.times: {self.table.sheet.origin} has no cells at {describe(time)}. Add "
                    "them, or remove its times to use the same cells throughout."
                )
        return times
