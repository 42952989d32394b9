"""Newer values of a fit's sites, read as its own were, and joined to them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.checks.codes import check_codes
from parsinv.data.clock import Clock, describe, time_axis
from parsinv.data.design.factors import is_grouping, source_of
from parsinv.data.exclusion import without_excluded
from parsinv.data.families import check_outcomes
from parsinv.data.ghcn.reading import read_ghcn
from parsinv.data.gridded import Gridded
from parsinv.data.monthly import monthly_means
from parsinv.data.observations import Column, Observations
from parsinv.data.tables.sheet import listed
from parsinv.data.tables.table import read_tables
from parsinv.errors import InputError
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.study import Study
from parsinv.study.sources import Ghcn, Simulated, Table

LATE = 5
"""Stations report late, so gaps in this many of the last times are filled too."""


def with_later(
    old: Observations, study: Study, files: Sequence[str], rasters: Mapping[str, Gridded]
) -> tuple[Observations, Array]:
    """The data with what the `files` add, and which rows those are. No value is replaced."""
    if isinstance(settings := study.data, Simulated):
        raise InputError("update: this fit is of simulated data, which no file continues.")
    valued, origin = np.isfinite(old.value), listed(files, 2)
    last = int(old.time_index[valued].max())
    first = old.times[max(last - LATE + 1, 0)]
    new = _read(old, study, settings, list(files), first)
    new = _at_fitted_sites(
        new, old, np.bincount(old.site_index[valued], minlength=len(old.sites.ids)) > 0, origin
    )
    times = new.times[new.time_index]
    if old.moves is not None:
        times = times - _read_in_the_morning(old)[new.site_index] * np.timedelta64(1, "D")
    if old.clock.unit == "months":  # Any date stands for its month.
        months, own = (old.clock.to_model(x) for x in (times, old.times))
        known = np.searchsorted(own, months).clip(max=len(own) - 1)
        times = np.where(own[known] == months, old.times[known], times)
    kept = (times >= first) & ((times > old.times[-1]) | np.isin(times, old.times))
    axis = _extended(old, np.unique(times[kept & np.isfinite(new.value)]), origin)
    kept &= times <= axis[-1]
    new = new.take(kept)
    columns = {name: Column("row", new.column(name)) for name in new.columns}
    index = np.searchsorted(axis, times[kept]).astype(np.int32)
    new = replace(new, times=axis, time_index=index, columns=columns)
    seen = replace(old, times=axis).take(valued).find(new.time_index, new.site_index) >= 0
    new = new.take(~seen & np.isfinite(new.value))
    new = _with_rasters(
        without_excluded(new, settings, later=True) if len(new.value) else new, rasters
    )
    if not len(new.value):
        raise InputError(
            f"{origin}: no new value at a fitted site. The fit has values up to "
            f"{describe(old.times[last])}."
        )
    data, added = _joined(old, new, origin)
    check_outcomes(data, study.model.family, study.size_column)
    return data, added


def _read(
    old: Observations, study: Study, settings: Ghcn | Table, files: list[str], first: Array
) -> Observations:
    changes: dict[str, Any] = {"files": files, "start": None, "end": None}
    if isinstance(settings, Ghcn):
        changes |= {"start": first.astype("datetime64[D]").item(), "align_days": False}
        changes |= {"min_days_per_year": 0, "max_stations": None}
        try:
            new = read_ghcn(settings.model_copy(update=changes), False, _no_years)[0]
        except InputError as error:
            raise InputError(f"update, from {describe(first)} on: {error}") from error
    else:
        like = (
            replace(old, clock=Clock("days", old.clock.origin, old.clock.spelling))
            if settings.monthly
            else old
        )
        new = read_tables(
            settings.model_copy(update=changes), study.columns, study.model.family, like
        )
    if new.units and old.units and new.units != old.units:
        raise InputError(
            f"{listed(files, 2)}: the values are in {new.units}, and the fit's in {old.units}. "
            "Convert them."
        )
    check_codes(new, settings, not LIKELIHOODS[study.model.family].link.identity)
    return monthly_means(new, settings.monthly, 1) if settings.monthly else new


def _no_years(*_: Any) -> Any:
    raise AssertionError("with files, no year is downloaded")


def _at_fitted_sites(
    new: Observations, old: Observations, fitted: Array, origin: str
) -> Observations:
    """A table's site is an id at one position. A GHCN station is its id."""

    def keys(data: Observations) -> list[tuple[Any, ...]]:
        places = data.sites.coordinates.round(6) * (data.sites.names is None)
        return [
            (site.partition("#")[0], *at)
            for site, at in zip(data.sites.ids, places.tolist(), strict=True)
        ]

    index = {key: k for k, key in enumerate(keys(old)) if fitted[k]}
    site = np.array([index.get(key, -1) for key in keys(new)], np.int32)[new.site_index]
    if (unknown := (site < 0) & np.isfinite(new.value)).any():
        ids = listed(new.sites.ids[np.unique(new.site_index[unknown])], 3)
        if not (site >= 0).any():
            raise InputError(
                f"{origin}: none of its sites, such as {ids}, has a fitted one's id and position. "
                "For new sites, add the file to data.files and run the study again."
            )
        log.warning(
            "%s: %s values are left out, since their sites are not the fit's: %s. To add sites, "
            "run the study again with this file.",
            *(origin, f"{unknown.sum():,}", ids),
        )
    columns = {name: Column("row", new.column(name)) for name in new.columns}
    return replace(new, site_index=site, sites=old.sites, columns=columns).take(site >= 0)


def _read_in_the_morning(old: Observations) -> Array:
    """The stations most of whose values were moved, in the last year that they have any."""
    assert old.moves is not None
    year = (old.times.astype("datetime64[Y]").astype(int) + 1970 - old.moves.years[0])[
        old.time_index
    ]
    judged, shape = year < len(old.moves.years), old.moves.moved.shape
    counts = np.bincount(
        year[judged] * shape[1] + old.site_index[judged], minlength=int(np.prod(shape))
    ).reshape(shape)
    last = shape[0] - 1 - (counts[::-1] > 0).argmax(axis=0), np.arange(shape[1])
    return 2 * old.moves.moved[last] > counts[last]


def _extended(old: Observations, times: Array, origin: str) -> Array:
    """The data's times, and then these with any gaps that keep them regular."""
    every = np.union1d(old.times, times)
    axis = time_axis(every, origin)[1]
    return axis if np.array_equal(axis[: len(old.times)], old.times) else every


def _with_rasters(new: Observations, rasters: Mapping[str, Gridded]) -> Observations:
    for name, gridded in rasters.items():
        if name not in new.columns and len(new.value):
            gridded.require(
                new.times[np.unique(new.time_index)], "the new times", "and update again"
            )
            found = gridded.values(new.sites.coordinates, new.site_index, new.times[new.time_index])
            if lost := int(np.isnan(found).sum()):
                log.warning(
                    "%s: it has no value for %d new ones, which are left out.",
                    gridded.raster.origin,
                    lost,
                )
            new = replace(new, columns=new.columns | {name: Column("row", found)}).take(
                np.isfinite(found)
            )
    return new


def _joined(old: Observations, new: Observations, origin: str) -> tuple[Observations, Array]:
    """A row of the old data that has only covariates gives way to a new value."""
    sites = len(old.sites.ids)
    cells = [data.time_index.astype(np.int64) * sites + data.site_index for data in (old, new)]
    old = old.take(stays := np.isfinite(old.value) | ~np.isin(cells[0], cells[1]))
    order = np.argsort(np.r_[cells[0][stays], cells[1]], kind="stable")
    columns = {}
    for name, column in old.columns.items():
        added = new.column(name) if name in new.columns else np.full(len(new.value), np.nan)
        if is_grouping(name) and (added >= len(old.factors[name].levels)).any():
            raise InputError(
                f"{origin}: {source_of(name)} has a level that the fit lacks. Add the file to "
                "data.files, and run the study again."
            )
        own = column.values[new.site_index] if column.by == "site" else added
        if column.by == "time":
            values = np.pad(
                column.values, (0, len(new.times) - len(old.times)), constant_values=np.nan
            )
            values[new.time_index] = added
            columns[name] = Column("time", values)
        elif column.by != "row" and (
            old.sites.names is not None or not (abs(own - added) > 1e-9 * abs(own)).any()
        ):
            columns[name] = column
        else:
            columns[name] = Column("row", np.r_[old.column(name), added][order])
    time, site, value = (
        np.r_[getattr(old, n), getattr(new, n)][order]
        for n in ("time_index", "site_index", "value")
    )
    data = replace(
        old, time_index=time, site_index=site, value=value, times=new.times, columns=columns
    )
    return replace(data, repeats=old.repeats or new.repeats), order >= len(old.value)
