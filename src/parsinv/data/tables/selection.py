"""The sheets of a study's tables: in long form, with their stations, and cut to `where`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.design.covariates import DERIVED
from parsinv.data.design.factors import is_grouping, source_of
from parsinv.data.tables.date_columns import date_headings, stack_dates
from parsinv.data.tables.levels import Codebook, with_factors
from parsinv.data.tables.repeats import spellings_merged
from parsinv.data.tables.sheet import (
    QUANTITIES,
    UNITS,
    MissingColumnError,
    Sheet,
    listed,
    matches,
    missing_column,
    plain,
)
from parsinv.data.tables.stations import Stations, read_listing, stack
from parsinv.data.tables.tabular import Reader, every_column
from parsinv.data.tables.where import chosen
from parsinv.errors import InputError
from parsinv.model.products import factors_of
from parsinv.study.sources import Table


@dataclass(frozen=True)
class Selection:
    """Each of `sheets` came from one of `readers`. `covariates` are those that are columns."""

    origin: str
    settings: Table
    readers: list[Reader]
    sheets: list[Sheet]
    stations: Stations | None
    covariates: list[str]
    book: Codebook

    def models(self, column: str) -> bool:
        """Whether the model takes this column."""
        return bool(matches(map(source_of, self.covariates), [column]))

    def place(self, row: int) -> str:
        """Of a value, by its row through all sheets."""
        for sheet in self.sheets:
            if row < len(sheet.lines):
                break
            row -= len(sheet.lines)
        return sheet.place(row, self.settings.columns.value)

    def other_columns(self, rows: Array) -> tuple[Array, pd.DataFrame]:
        """The sheet of each of these ascending rows, and its cells beside time, place and value.

        The files are read again, since most studies never need those columns.
        """
        columns = self.settings.columns
        used = [*columns.times, columns.value, *columns.coordinates, columns.site or "site"]
        starts = np.cumsum([0, *(len(sheet.lines) for sheet in self.sheets)])
        file, parts = np.searchsorted(starts, rows, "right") - 1, []
        for number in np.unique(file):
            sheet = self.sheets[number].take(rows[file == number] - starts[number])
            if not sheet.stacked:
                required = [name for name in used[:-1] if name in sheet.columns]
                whole = every_column(self.readers[number], required, list(sheet.columns))
                sheet = whole.take(np.searchsorted(whole.lines, sheet.lines))
            cells = {name: sheet.text(name) for name in sheet.columns if name not in used}
            parts.append(pd.DataFrame(cells, index=range(len(sheet.lines))))
        others = pd.concat(parts, ignore_index=True).fillna("")
        return file, pd.DataFrame({n: spellings_merged(c) for n, c in others.items()}, others.index)


def select(
    readers: Sequence[Reader],
    settings: Table,
    covariates: Sequence[str],
    book: Codebook | None = None,
) -> Selection:
    """Without a `book`, the factors and their levels follow from the tables."""
    columns, site = settings.columns, settings.columns.site or "site"
    factors = [part for name in covariates if ":" in name for part in factors_of(name)]
    times = [plain(name) for name in columns.times]
    named, covariates = covariates, list(dict.fromkeys([*covariates, *factors]))
    covariates = [name for name in covariates if name not in DERIVED or plain(name) not in times]
    certain = [name for name in covariates if name not in (*DERIVED, *factors) and ":" not in name]
    asked = [name for name in covariates if ":" not in name and name != source_of(name)]
    certain = [
        n for n in (*certain, *asked) if is_grouping(n) or source_of(n) not in settings.rasters
    ]
    certain = list(map(source_of, certain))
    if columns.size:
        named, certain = [*named, columns.size], [*certain, columns.size]
        covariates = list(dict.fromkeys([*covariates, columns.size]))
    needed = list(dict.fromkeys([*columns.coordinates, *certain, *settings.where]))
    optional = [*needed, *covariates, *QUANTITIES, *UNITS]
    sheets = [with_factors(_read(read, settings, needed, optional), asked) for read in readers]
    origin = sheets[0].origin + (f" and {len(sheets) - 1} more" if len(sheets) > 1 else "")
    if not any(len(sheet.lines) for sheet in sheets):
        raise InputError(f"{origin}: there are no rows under the header.")

    def everywhere(name: str) -> bool:
        return all(name in sheet.columns for sheet in sheets)

    # A column whose own name has a colon is no product, so its parts are not wanted.
    products = [name for name in named if not everywhere(name)]
    wanted_parts = {part for name in products for part in factors_of(name)}
    covariates = [name for name in covariates if name in named or name in wanted_parts]

    masks = chosen(sheets, {n: v for n, v in settings.where.items() if everywhere(n)}, origin)
    sheets = [sheet.take(mask) for sheet, mask in zip(sheets, masks, strict=True)]
    stations = listing = None
    if settings.stations:
        listing = read_listing(settings, [n for n in needed if not everywhere(n)], optional)
        listing = with_factors(listing, asked)
    numeric = (columns.value, columns.size, *columns.coordinates)
    book = book or Codebook.of(
        [*sheets, listing] if listing else sheets,
        [name for name in covariates if name not in numeric],
        settings.codes,
    )
    if listing:
        ids = {cell for sheet in sheets for cell in sheet.distinct(site)[1].str.normalize("NFC")}
        names = list(dict.fromkeys([*columns.coordinates, *covariates]))
        where = [name for name in settings.where if not everywhere(name)]
        stations = Stations.match(listing, settings, ids, names, where, book)
        if where and (unlisted := ids - set(stations.rows)):
            log.warning(
                "data.where: the sites %s were left out, since %s does not give their %s.",
                *(listed(sorted(unlisted)), listing.origin, listed(where)),
            )
        wanted = np.append(stations.wanted, not where)
        sheets = [sheet.take(wanted[stations.rows_for(sheet, site)]) for sheet in sheets]
    present = [n for n in covariates if everywhere(n) or (stations and n in stations.numbers)]
    filled = [number for number, sheet in enumerate(sheets) if len(sheet.lines)]
    return Selection(
        origin=origin,
        settings=settings,
        readers=[readers[number] for number in filled],
        sheets=[sheets[number] for number in filled],
        stations=stations,
        covariates=present,
        book=book,
    )


def _read(read: Reader, settings: Table, needed: list[str], optional: list[str]) -> Sheet:
    """`needed` must be in the table, unless there is a station file."""
    columns, site = settings.columns, settings.columns.site or "site"
    required = [*columns.times, columns.value, *([] if settings.stations else needed)]
    required = list(dict.fromkeys(required + [site] * bool(columns.site or settings.stations)))
    try:
        return read(required, [*optional, site])
    except MissingColumnError as error:
        lacking = [name for name in required if not matches(error.header, [name])]
        if set(lacking) & set(columns.times):
            if len(columns.times) == 1 and columns.value in lacking:
                rest = [name for name in required if name not in (*columns.times, columns.value)]
                if date_headings(error.header, settings.date_format):
                    return stack_dates(every_column(read, rest, [*optional, site]), settings)
            if settings.stations:  # With a column for each station, nothing else is needed.
                raise missing_column(error.origin, error.header, columns.times) from None
            raise
        if settings.stations and columns.value in lacking:
            listing = read_listing(settings, columns.coordinates, optional)
            if (sheet := stack(read, settings, listing, optional)) is not None:
                return sheet
        if not (advice := _advice(lacking, settings)):
            raise
        raise missing_column(error.origin, error.header, required, advice) from None


def _advice(lacking: list[str], settings: Table) -> str:
    """What a table that lacks these columns most likely needs, if not other names."""
    columns = settings.columns
    rename = "Name the table's own in data.columns"
    if settings.stations and columns.value in lacking:
        return (
            f"{rename}. If it has a column for each station, none is an id in {settings.stations}."
        )
    if set(columns.coordinates) <= set(lacking):
        if columns.value in lacking:
            return f"{rename}. If it has a column for each station, list those in data.stations."
        return f"{rename}. If the coordinates are in a file of their own, give it as data.stations."
    return "Correct data.where." if set(lacking) <= set(settings.where) else ""
