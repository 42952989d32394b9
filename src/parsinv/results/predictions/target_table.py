"""Reads a table of targets as the data were read, and completes those that name a site."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.containers import members
from parsinv.data.design.factors import level_at, source_of
from parsinv.data.tables.levels import Codebook, with_factors
from parsinv.data.tables.numbers import MISSING_WORDS, read_numbers
from parsinv.data.tables.places import in_units_of
from parsinv.data.tables.sheet import MissingColumnError, Sheet, listed, matches, missing_column
from parsinv.data.tables.tabular import Reader, read_sheet
from parsinv.errors import InputError
from parsinv.results.fitted import Fitted
from parsinv.results.predictions.sites import listed_stations, named_sites
from parsinv.study.sources import Files, Table

Read = Callable[[Files, Sequence[str], Sequence[str]], Sheet]
"""Gets the study's own settings, and the required and the optional columns."""


@dataclass(frozen=True)
class TargetTable:
    """`site` is each row's fitted site, or -1. The names are those of the sheet's columns.

    `size` is each row's exposure, trials or area, if the sheet has that column. `numeric` names
    the columns that were read as numbers.
    """

    sheet: Sheet
    time_names: Sequence[str]
    place_names: tuple[str, str]
    label: str | None
    coordinates: Array
    times: Array
    columns: dict[str, Array]
    site: Array
    size_name: str | None
    size: Array | None
    numeric: Sequence[str] = ()

    def blank_cell(self, row: int) -> str:
        """The first cell that the row needs and lacks."""
        if not np.isfinite(self.times[row]):
            one = self.sheet.take(np.array([row]))
            empty = (n for n in self.time_names if one.text(n)[0].lower() in MISSING_WORDS)
            return self.sheet.place(row, next(empty, self.time_names[0]))
        values = dict(zip(self.place_names, self.coordinates.T, strict=True)) | self.columns
        if self.size_name and self.size is not None:
            values[self.size_name] = self.size
        lacking = (name for name, column in values.items() if not np.isfinite(column[row]))
        name = next(lacking, self.place_names[0])
        if name in self.sheet.columns or self.label is None:
            return self.sheet.place(row, name)
        site = self.sheet.columns[self.label].iloc[row]
        return f"{self.sheet.place(row, self.label)} (no {name} is known for '{site}')"

    def time_cell(self, row: int) -> str:
        return self.sheet.place(row, " + ".join(self.time_names))

    def place_cell(self, row: int) -> str:
        given = [name for name in self.place_names if name in self.sheet.columns]
        return self.sheet.place(row, " and ".join(given) or str(self.label))


def reader_of(path: Path, whole: bool = False) -> Read:
    """With `whole`, the sheet also keeps all of the file's columns."""
    files = members(str(path))
    if len(files) > 1:
        raise InputError(
            f"{path}: the archive holds {len(files)} files. Give one table of targets."
        )
    return partial(read_sheet, files[0], whole=whole)


def read_targets(
    fit: Fitted, read: Read, size_name: str | None, usual_time: Array | None = None
) -> TargetTable:
    """The column `size_name` is optional. So are the times, if there is a `usual_time`."""
    usual_time = fit.data.times[0] if fit.data.spatial else usual_time
    source, covariates = fit.study.data, fit.columns
    time, place = ["time"], ("lon", "lat") if fit.data.sites.geographic else ("x", "y")
    reading, labels = Files(), ["site", "station"]
    if isinstance(source, Files):
        reading = source.model_copy(update={"sheet": None})
    if isinstance(source, Table):
        time, place = source.columns.times, source.columns.coordinates
        labels = [source.columns.site or "site"]
    groupings = dict.fromkeys(n for part in fit.parts for n in part.projected.effects.groupings)
    groups = [n for n in groupings if not fit.data.factors[n].of_time]
    by_site = dict(zip(place, fit.data.sites.coordinates.T, strict=True))
    by_site |= {
        n: c.values
        for n, c in fit.data.columns.items()
        if c.by == "site" and n in (*covariates, *groups)
    }
    names = list(dict.fromkeys([*place, *covariates]))
    gridded = list(fit.data.rasters)
    needed = [name for name in names if name not in gridded]
    own, own_by_site = (list(map(source_of, some)) for some in (needed, by_site))
    sizes, timeless = [size_name] if size_name else [], usual_time is not None
    sheet, time = _sheet(
        lambda required, optional: read(
            reading, required, [*optional, *sizes, *map(source_of, [*groups, *gridded])]
        ),
        *(time, own, labels, own_by_site, timeless),
    )
    names += groups
    sheet, book = with_factors(sheet, names), Codebook.fitted(fit.data.factors, reading.codes)
    if not len(sheet.lines):
        raise InputError(f"{sheet.origin}: there are no targets under the header.")
    times = fit.time_reader.column(sheet, time) if time else np.full(len(sheet.lines), usual_time)
    _check_time_levels(fit, book, sheet, time, times)
    given = [name for name in names if name in sheet.columns and name not in book.levels]
    angles, planar = (place, ()) if fit.data.sites.geographic else ((), place)
    numbers = {name: np.full(len(times), np.nan) for name in names}
    numbers |= read_numbers(sheet, given, reading.decimal, reading.codes, planar, lon_lat=angles)
    in_units_of(fit.data, sheet, numbers, place)
    numbers |= {n: book.codes(sheet, n) for n in names if n in sheet.columns and n in book.levels}

    site = np.full(len(times), -1)
    if label := next((label for label in labels if label in sheet.columns), None):
        # Without terms by site, an id only matters to a target that leaves something out.
        matters = np.isnan([numbers[name] for name in by_site]).any(axis=0)
        matters |= any(part.knows_sites for part in fit.parts)
        ids = np.where(matters, sheet.text(label), "")
        coordinates = np.column_stack([numbers[name] for name in place])
        site = named_sites(fit, ids, coordinates, lambda row: sheet.place(row, label))
        for name, values in by_site.items():
            own = (site >= 0) & (np.isnan(numbers[name]) | (name in place))
            numbers[name][own] = values[site[own]]
        unplaced = (site < 0) & (ids != "") & np.isnan(coordinates).all(axis=1)
        if unplaced.any():
            for name, values in listed_stations(fit, ids[unplaced], list(by_site)).items():
                stated = numbers[name][unplaced]
                numbers[name][unplaced] = np.where(np.isnan(stated), values, stated)
    coordinates = np.column_stack([numbers[name] for name in place])
    columns = {n: numbers[n] for n in covariates if n in needed or np.isfinite(numbers[n]).any()}
    for name in (name for name in groups if np.isfinite(numbers[name]).any()):
        columns[name] = np.nan_to_num(numbers[name], nan=-1)
        _point_out_new_levels(sheet, name, columns[name] >= len(book.levels[name]))
    size = None
    if size_name and size_name in sheet.columns:
        size = read_numbers(sheet, sizes, reading.decimal, reading.codes)[size_name]
    return TargetTable(
        sheet,
        time,
        place,
        label,
        coordinates,
        times,
        columns,
        site,
        size_name,
        size,
        [*given, *sizes],
    )


def _point_out_new_levels(sheet: Sheet, name: str, new: Array) -> None:
    """They may be misspelt."""
    if name in sheet.columns and new.any():
        log.warning(
            "%s: the fit has no level %s of %s. A new level's effect is drawn from the prior.",
            sheet.place(int(np.argmax(new)), name),
            *(listed(dict.fromkeys(sheet.text(name)[new])), source_of(name)),
        )


def _check_time_levels(
    fit: Fitted, book: Codebook, sheet: Sheet, names: list[str], times: Array
) -> None:
    for name in fit.data.time_factors:
        codes = level_at(times, fit.data.times, fit.data.columns[name].values)
        if (unknown := np.isnan(codes) & np.isfinite(times)).any():
            column = next((n for n in names if matches([n], [source_of(name)])), names[0])
            raise sheet.fault(int(np.argmax(unknown)), column, book.unknown(name))


def _sheet(
    read: Reader,
    time: list[str],
    names: list[str],
    labels: list[str],
    by_site: list[str],
    timeless: bool,
) -> tuple[Sheet, list[str]]:
    """The table and its time columns. A column of sites can stand in for those `by_site`."""
    try:
        return read(list(dict.fromkeys([*time, *names])), labels), time
    except MissingColumnError as error:
        origin, header = error.origin, error.header
    if matches(header, time) < len(time) and matches(header, ["time"]):
        time = ["time"]
    elif timeless and not matches(header, time):
        time = []
    if label := [label for label in labels if matches(header, [label])][:1]:
        names = [*label, *(name for name in names if name not in by_site)]
    required = list(dict.fromkeys([*time, *names]))
    if matches(header, required) < len(required):
        advice = (
            "Give targets the study's column names. The time may be in one column, time, and a "
            f"column {labels[0]} of fitted sites may stand for {', '.join(by_site)}."
        )
        raise missing_column(origin, header, required, advice)
    return read(required, by_site), time
