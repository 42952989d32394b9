"""From a study's tables to observations."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from logging import LogRecord

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import Spelling, is_dated, time_axis
from parsinv.data.design.factors import source_of
from parsinv.data.gridding import Cells
from parsinv.data.observations import Column, Observations, Sites
from parsinv.data.paths import expand
from parsinv.data.tables.archives import tables_in
from parsinv.data.tables.asked_times import TimeReader
from parsinv.data.tables.dates import read_all_times
from parsinv.data.tables.factor_rows import refuse_mixed_levels, settle_factors
from parsinv.data.tables.levels import Codebook
from parsinv.data.tables.numbers import MISSING_WORDS
from parsinv.data.tables.period import within_period
from parsinv.data.tables.repeats import copies, refusal, telling_column
from parsinv.data.tables.rows import Losses, typed_rows
from parsinv.data.tables.selection import Selection, select
from parsinv.data.tables.separate import separate_rows
from parsinv.data.tables.sheet import QUANTITIES, UNITS, listed, matches
from parsinv.data.tables.tabular import Reader, read_sheet
from parsinv.data.tables.timeless import with_or_without_time
from parsinv.data.tables.where import meaning
from parsinv.errors import InputError
from parsinv.study.sources import Table


def read_tables(
    settings: Table,
    covariates: Sequence[str],
    family: str = "gaussian",
    like: Observations | None = None,
) -> Observations:
    names = [*settings.columns.times, settings.columns.value]
    files = [f for path in expand(settings.files, "data.files") for f in tables_in(path, names)]
    return observations_from(
        [partial(read_sheet, file, settings) for file in files], settings, covariates, family, like
    )


def _usable_rows(
    selection: Selection, times: list[Array], family: str
) -> tuple[pd.DataFrame, Losses]:
    """The rows that have a time and a place, indexed through all sheets, and what was dropped."""
    losses, origin = Losses(), selection.origin
    parts = [
        typed_rows(sheet, own, selection, losses, family)
        for sheet, own in zip(selection.sheets, times, strict=True)
    ]
    if len({is_dated(part["time"].to_numpy()) for part in parts}) > 1:
        raise InputError(
            f"{origin}: some files have dates and some numbers for times. Use one kind."
        )
    rows = pd.concat(parts, ignore_index=True)
    if rows["value"].isna().all():
        reasons = ", ".join(
            f"{n:,} {reason.replace('_', ' ')}" for reason, n in losses.counts.items() if n
        )
        advice = "Check data.columns and model.covariates."
        raise InputError(
            " ".join([f"{origin}: no usable row ({reasons}).", *losses.sentences(), advice])
        )
    for sentence in losses.sentences():
        log.warning("%s", sentence)
    timed, placed = np.isfinite(rows["time"].to_numpy()), np.isfinite(rows[["x", "y"]]).all(axis=1)
    return rows[timed & placed], losses


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """A file may be read several times, for other columns."""
    said = Counter[str]()

    def is_new(record: LogRecord) -> bool:
        said[record.getMessage()] += 1
        return said[record.getMessage()] == 1

    log.logger.addFilter(is_new)
    try:
        yield
    finally:
        log.logger.removeFilter(is_new)


@_each_warning_once()
def observations_from(
    readers: Sequence[Reader],
    settings: Table,
    covariates: Sequence[str],
    family: str = "gaussian",
    like: Observations | None = None,
) -> Observations:
    """Rows that continue the data `like` are read by their clock and their levels."""
    book = Codebook.fitted(like.factors, settings.codes) if like else None
    if like:
        selection = select(readers, settings, covariates, book)
    else:
        selection = with_or_without_time(lambda own: select(readers, own, covariates), settings)
    written = settings.date_format, settings.decimal
    if not selection.settings.columns.times:
        times, spelling = [np.zeros(len(sheet.lines)) for sheet in selection.sheets], Spelling()
    elif like:
        read, spelling = TimeReader(like.clock, like.times, *written), like.clock.spelling
        times = [read.column(sheet, settings.columns.time) for sheet in selection.sheets]
    else:
        times, spelling = read_all_times(selection.sheets, settings.columns.time, *written)
    selection, times = within_period(selection, times, spelling.shift)
    rows, losses = _usable_rows(selection, times, family)
    del times
    site, sites = _sites(rows, geographic=not settings.columns.x)
    distinct, time = np.unique(rows["time"].to_numpy(), return_inverse=True)
    own = (like.clock, distinct, np.arange(len(distinct))) if like else None
    clock, axis, place = own or time_axis(distinct, selection.origin)
    cells = Cells(axis, sites.ids, place[time], site)
    factors = like.factors if like else settle_factors(selection, rows)
    if family == "gaussian":
        refuse_mixed_levels(selection, cells, rows)
        time, site, value = (
            cells.time_index,
            cells.site_index,
            _merge(selection, cells, rows, losses.counts),
        )
        # A value's covariates are those of the rows that gave it.
        aside = rows["value"].isna().to_numpy() & cells.on_rows(np.isfinite(value))

        def gathered(column: pd.Series) -> Array:
            return cells.merge(np.where(aside, np.nan, column), replicates=True)
    else:
        kept = separate_rows(selection, cells, rows)
        time, site = (cells.on_rows(index)[kept] for index in (cells.time_index, cells.site_index))
        value = rows["value"].to_numpy()[kept]

        def gathered(column: pd.Series) -> Array:
            return np.where(np.isfinite(column), column, np.nan)[kept]

    columns = {
        name: _by_time(gathered(rows[str(i)]), time, len(axis))
        if name in factors and factors[name].of_time
        else _compact(gathered(rows[str(i)]), site, len(sites.ids))
        for i, name in enumerate(selection.covariates)
    }
    units = _units(selection)
    label = selection.sheets[0].titles.get(settings.columns.value, settings.columns.value)
    if settings.transform != "none":
        label, units = f"{settings.transform} {label}", units and f"{settings.transform}({units})"
    data = Observations(
        time,
        site,
        value,
        axis,
        replace(clock, spelling=spelling),
        sites,
        label,
        units,
        columns,
        losses.counts,
        repeats=len(value) > len(cells.time_index),
        factors=factors,
        detection_limit=losses.limit,
        lengths=_lengths(selection),
    )
    by_row = [column.values for column in columns.values() if column.by == "row"]
    return data.take(np.any([np.isfinite(x) for x in (value, *by_row)], axis=0))


def _units(selection: Selection) -> str:
    """The response's units. Warns of a column that shows the rows to be of several kinds."""
    settings, origin = selection.settings, selection.origin
    stated = {sheet.units.get(settings.columns.value, "") for sheet in selection.sheets} - {""}
    if len(stated) > 1 and not settings.units:
        raise InputError(
            f"{origin}: the files give the units {listed(sorted(stated))}. Convert them to one, "
            "or set data.units if they are the same."
        )
    used = [
        settings.columns.value,
        settings.columns.site,
        *settings.where,
        *map(source_of, selection.covariates),
    ]
    for name in [name for name in (*QUANTITIES, *UNITS) if not matches(used, [name])]:
        sheets = [sheet for sheet in selection.sheets if name in sheet.columns]
        cells = {cell for sheet in sheets for cell in sheet.distinct(name)[1]}
        kinds = {meaning(c): c for c in sorted(cells) if c.lower() not in MISSING_WORDS}
        if not all(isinstance(kind, str) for kind in kinds):
            continue
        if len(kinds) > 1 and settings.duplicates != "pool":
            log.warning(
                "%s: the column %s holds %s, and all were fitted as one quantity. Choose among "
                "them with data.where.",
                *(origin, name, listed(kinds.values())),
            )
        elif name in UNITS and len(kinds) == 1:
            stated = stated or set(kinds.values())
    for name in settings.where:
        if matches(UNITS, [name]) and len(settings.where[name]) == 1:
            stated = stated or set(settings.where[name])
    return settings.units or "".join(stated)


def _lengths(selection: Selection) -> dict[str, float]:
    """The units that the files state for planar coordinates and for the elevation, in metres."""
    columns, stations = selection.settings.columns, selection.stations
    sheets = [*selection.sheets, *([stations.sheet] if stations else [])]
    kinds = {
        "xy": list(columns.coordinates) if columns.x else [],
        "elevation": ["elevation"] if "elevation" in selection.covariates else [],
    }
    lengths = {}
    for kind, names in kinds.items():
        sizes = {size for s in sheets for name in names if (size := s.unit_in_metres(name))}
        if len(sizes) > 1:
            raise InputError(
                f"{selection.origin}: the units of {' and '.join(names)} differ within the data. "
                "Convert them to one."
            )
        if sizes:
            lengths[kind] = sizes.pop()
    return lengths


def _merge(selection: Selection, cells: Cells, rows: pd.DataFrame, dropped: Counter[str]) -> Array:
    """The value of each cell. Rows that are copies lose theirs in `rows`."""
    settings, origin = selection.settings, selection.origin
    value = rows["value"].to_numpy(copy=True)
    clashing, cell = cells.clashes(value)
    if len(clashing):
        file, others = selection.other_columns(rows.index.to_numpy()[clashing])
        name = telling_column(cell, value[clashing], others, selection.covariates)
        if name is not None and settings.duplicates != "pool":
            varies = others[name].groupby(cell).nunique() > 1
            raise refusal(origin, cells.name(int(varies.idxmax())), others[name], settings.where)
        if settings.duplicates == "error":
            cells.merge(value, refuse_in=origin)
        again = copies(cell, value[clashing], file, others)
        first, count = (cell == cell.min()) & ~again, len(np.unique(cell))
        log.warning(
            "%s: different values of one site and time were averaged %s, such as %s for "
            "%s. If they are not replicates, check data.columns.time or choose with data.where.",
            origin,
            "once" if count == 1 else f"{count:,} times",
            listed(f"{x:g}" for x in np.sort(value[clashing][first])),
            cells.name(int(cell.min())),
        )
        dropped["repeated_equal"] += int(again.sum())
        value[clashing[again]] = np.nan
        rows["value"] = value
    return cells.merge(value, dropped, replicates=True)


def _sites(rows: pd.DataFrame, geographic: bool) -> tuple[Array, Sites]:
    """A site is an id at one position, so an id that moves becomes `id`, `id#2` and so on."""
    groups = rows.groupby(["site", "x", "y"], sort=True)
    places = groups["time"].min().reset_index()
    turn = places.groupby("site")["time"].rank(method="first").astype(int)
    named = places["site"] != ""
    ids = places["site"].where(named & (turn == 1), places["site"] + "#" + turn.astype(str))
    if len(moved := places["site"][named & (turn == 2)]):
        log.warning(
            "Some sites change position: %s. Each position is a site of its own; if that is a "
            "slip, correct the coordinates.",
            listed(moved),
        )
    return groups.ngroup().to_numpy(), Sites(
        ids.to_numpy(str), places[["x", "y"]].to_numpy(), geographic
    )


def _by_time(values: Array, time_index: Array, times: int) -> Column:
    known, by_time = np.isfinite(values), np.full(times, np.nan)
    by_time[time_index[known]] = values[known]
    return Column("time", by_time)


def _compact(values: Array, site_index: Array, sites: int) -> Column:
    """A column that never changes at any site is kept by site, so that it also covers the gaps."""
    known, by_site = np.isfinite(values), np.full(sites, np.nan)
    by_site[site_index[known]] = values[known]
    constant = (by_site[site_index] == values)[known].all()
    return Column("site", by_site) if constant else Column("row", values)
