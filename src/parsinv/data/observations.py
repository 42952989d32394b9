"""Observations as rows, each of which names one of the times and one of the sites."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import Clock
from parsinv.data.design.factors import Factor, is_grouping, level_at
from parsinv.data.moves import Moves

MAX_CELLS = 500_000_000
"""The largest (time, site) grid that is written to a file."""

_SMALL_GRID = 10_000_000  # Cells: 80 MB, cheap however empty.
_CELLS_PER_ROW = 100  # A larger grid that is emptier than this is stored by row.


@dataclass(frozen=True)
class Sites:
    """`coordinates` is (site, 2): lon and lat if `geographic`, else x and y."""

    ids: Array
    coordinates: Array
    geographic: bool
    names: Array | None = None
    states: Array | None = None


class Stretch(NamedTuple):
    """So many of a site's values, with their `mean`, from one ISO date to another."""

    site: str
    start: str
    end: str
    values: int
    mean: float


@dataclass(frozen=True)
class Column:
    """One value for each "row", "site" or "time", as `by` says; a single one if `by` is empty."""

    by: str
    values: Array

    def take(self, rows: Array | slice) -> "Column":
        return Column("row", self.values[rows]) if self.by == "row" else self

    def on_rows(self, time_index: Array, site_index: Array) -> Array:
        if self.by in ("row", ""):
            return np.broadcast_to(self.values, len(time_index))
        return self.values.take(time_index if self.by == "time" else site_index)


@dataclass(frozen=True)
class SiteByTime(Column):
    """`values` by site, times `in_time`, less `shift`."""

    in_time: Array
    shift: float

    def on_rows(self, time_index: Array, site_index: Array) -> Array:
        return self.values.take(site_index) * self.in_time.take(time_index) - self.shift


@dataclass(frozen=True)
class Observations:
    """Row r has `value[r]` at `times[time_index[r]]` and the site `site_index[r]`.

    Rows are sorted by time and then site, and several share both only if `repeats`.
    One whose value is NaN carries only `columns`. `times` holds datetime64 values or numbers, and
    `clock` turns them into the model's time. `dropped` counts input values by the reason that they
    were left out or merged.
    `moves` is there if the days were aligned. `factors` are the columns that have levels.
    `detection_limit` is the largest that the input states for a value kept as zero. `lengths` has
    the units of `xy` and `elevation` in metres, where the input states them. `fahrenheit` lists
    stretches that were left out as impossible in °C, though they are possible in °F. `rasters`
    names the columns that a raster gives anywhere else, each with a few of its values.
    """

    time_index: Array
    site_index: Array
    value: Array
    times: Array
    clock: Clock
    sites: Sites
    label: str
    units: str = ""
    columns: dict[str, Column] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)
    moves: Moves | None = None
    repeats: bool = False
    factors: dict[str, Factor] = field(default_factory=dict)
    detection_limit: float = 0.0
    lengths: dict[str, float] = field(default_factory=dict)
    fahrenheit: tuple[Stretch, ...] = ()
    rasters: dict[str, list[float]] = field(default_factory=dict)

    @property
    def cells(self) -> int:
        return len(self.times) * len(self.sites.ids)

    @property
    def spatial(self) -> bool:
        """Whether there is one time. A table without times has the time 0."""
        return len(self.times) == 1

    @property
    def times_with_values(self) -> int:
        """`times` is a regular axis, so it also holds the years between surveys."""
        return int(np.count_nonzero(np.bincount(self.time_index[np.isfinite(self.value)])))

    @property
    def scattered(self) -> bool:
        """Whether a (time, site) grid of these rows would be large and nearly empty."""
        return self.cells > min(MAX_CELLS, max(_SMALL_GRID, _CELLS_PER_ROW * len(self.value)))

    @property
    def ragged(self) -> bool:
        """Whether files hold the rows themselves, rather than a (time, site) grid."""
        return self.repeats or self.scattered

    @property
    def starts(self) -> Array:
        """The first row of each time, and then the number of rows."""
        steps = np.arange(len(self.times) + 1, dtype=self.time_index.dtype)
        return np.searchsorted(self.time_index, steps)

    @property
    def time_factors(self) -> list[str]:
        """The factors of time without whose level a time cannot be predicted."""
        return [n for n, factor in self.factors.items() if factor.of_time and not is_grouping(n)]

    def with_levels(self, times: Array) -> Array:
        """Those of `times` at which each of `time_factors` has a level."""
        for name in self.time_factors:
            times = times[np.isfinite(level_at(times, self.times, self.columns[name].values))]
        return times

    def column(self, name: str) -> Array:
        return self.columns[name].on_rows(self.time_index, self.site_index)

    def take(self, rows: Array | slice) -> "Observations":
        return replace(
            self,
            time_index=self.time_index[rows],
            site_index=self.site_index[rows],
            value=self.value[rows],
            columns={name: column.take(rows) for name, column in self.columns.items()},
        )

    def find(self, time_index: Array, site_index: Array) -> Array:
        """The first row at each of these times and sites, or -1."""
        shape = len(self.times), len(self.sites.ids)
        cells = np.ravel_multi_index((self.time_index, self.site_index), shape)
        wanted = np.ravel_multi_index((time_index, site_index), shape)
        rows = np.searchsorted(cells, wanted)
        return np.where(np.append(cells, -1)[rows] == wanted, rows, -1)

    def at(self, time_index: Array, site_index: Array) -> "Observations":
        """A row for each of these times and sites, with NaN for what is not known there."""
        rows = self.find(time_index, site_index)
        columns = {
            name: Column("row", np.append(c.values, np.nan)[rows]) if c.by == "row" else c
            for name, c in self.columns.items()
        }
        value = np.append(self.value, np.nan)[rows]
        return replace(
            self, time_index=time_index, site_index=site_index, value=value, columns=columns
        )


def list_counts(dropped: Mapping[str, int]) -> str:
    """Such as `3 missing value, 1 quality flag`. Empty if nothing was left out or merged."""
    return ", ".join(f"{n:,} {reason.replace('_', ' ')}" for reason, n in dropped.items() if n)


def grid_rows(present: Array, first_time: int = 0) -> tuple[Array, Array]:
    """The time and the site of each true cell of a (time, site) mask."""
    times = np.arange(first_time, first_time + len(present), dtype=np.int32)
    sites = np.broadcast_to(np.arange(present.shape[1], dtype=np.int32), present.shape)
    return np.repeat(times, np.count_nonzero(present, axis=1)), sites[present]
