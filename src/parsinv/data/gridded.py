"""`data.rasters`: covariates that are read from rasters, at the data and anywhere else."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import describe_runs
from parsinv.data.design.factors import Factor, source_of
from parsinv.data.geography.heights import metres_up
from parsinv.data.geography.raster import Raster
from parsinv.data.geography.systems import System, system_of
from parsinv.data.observations import Column, Observations
from parsinv.data.paths import expand
from parsinv.data.tables.levels import MOST_LEVELS
from parsinv.data.tables.sheet import listed
from parsinv.data.tables.where import meaning
from parsinv.errors import InputError
from parsinv.study import Study
from parsinv.study.sources import RasterSettings

_PROBED_SITES = 16
"""Their values tell the fitted raster from another of the same name."""


class Gridded:
    """One column of the `data`, such as `ndvi` or `factor(cover)`, from its raster."""

    def __init__(
        self, name: str, settings: RasterSettings, data: Observations, system: System, root: Path
    ) -> None:
        """A relative path that leads nowhere from here is also tried from `root`."""
        self._name, self._data, source = name, data, source_of(name)
        try:
            paths = expand([settings.file], f"data.rasters.{source}")
        except InputError as error:
            try:
                paths = expand([os.path.join(root, settings.file)], "")
            except InputError:
                raise error from None
        self.raster = Raster(paths, system, settings.variable, source.lower())
        self.timed, self._classes = self.raster.times is not None, name != source
        self._unit = 1.0
        if name == "elevation":
            self._unit = metres_up(self.raster) / data.lengths.get("elevation", 1)

    def covers(self, times: Array) -> Array:
        if not self.timed:
            return np.ones(len(times), bool)
        return np.diff(self.raster.layers_at(times, self._data.clock.unit).indptr) > 0

    def require(self, times: Array, what: str, fix: str) -> None:
        if not (covered := self.covers(times)).all():
            raise InputError(
                f"{self.raster.origin}: the raster {source_of(self._name)} lacks "
                f"{np.sum(~covered):,} of {what}: {describe_runs(times, ~covered)}. "
                f"Add them, {fix}."
            )

    def numbers(self, places: Array, rows: Array, times: Array) -> Array:
        """At the place `rows[r]` and `times[r]`. Classes are those of the nearest cell."""
        if self.timed:
            found = self.raster.during(places, rows, times, self._data.clock.unit, self._classes)
        else:
            some, back = np.unique_inverse(rows)
            found = self.raster.at(places[some], self._classes)[back]
        return self._unit * found

    def values(self, places: Array, rows: Array, times: Array) -> Array:
        """As in the data's column: a class has its level's code, and is NaN if it has none."""
        found = self.numbers(places, rows, times)
        return _coded(found, self._data.factors[self._name]) if self._classes else found

    def probe(self) -> list[float]:
        places, times = self._data.sites.coordinates, self._data.times
        rows = np.linspace(0, len(places) - 1, _PROBED_SITES).astype(int)
        first = times[self.covers(times).argmax()]
        return self.numbers(places, rows, np.repeat(first, len(rows))).tolist()

    def refuse_another(self) -> None:
        if not np.allclose(self.probe(), self._data.rasters[self._name], 1e-5, equal_nan=True):
            raise InputError(
                f"{self.raster.origin}: its values at the sites are no longer those that were "
                "fitted. Restore the raster, or run the study again."
            )


def _coded(classes: Array, factor: Factor) -> Array:
    distinct, back = np.unique(classes, return_inverse=True)
    codes = {meaning(level): code for code, level in enumerate(factor.levels)}
    return np.array([codes.get(float(x), np.nan) for x in distinct], float)[back]


def open_rasters(
    names: Iterable[str],
    rasters: Mapping[str, RasterSettings],
    data: Observations,
    system: System,
    root: Path = Path(),
) -> dict[str, Gridded]:
    return {name: Gridded(name, rasters[source_of(name)], data, system, root) for name in names}


def with_rasters(data: Observations, study: Study) -> Observations:
    """With a column for each raster that the model uses, unless the data have their own. Values
    where a raster has none are left out.
    """
    names, system = study.gridded, system_of(data, study.crs)
    for idle in study.rasters.keys() - set(map(source_of, names)):
        log.warning("data.rasters: %s is not in the model. Add it to model.covariates.", idle)
    for name, gridded in open_rasters(names, study.rasters, data, system).items():
        valued = np.isfinite(data.value)
        times = data.times[np.unique(data.time_index[valued])]
        gridded.require(times, "the data's times", "or set data.start and data.end")
        data = replace(data, rasters=data.rasters | {name: gridded.probe()})
        if name not in data.columns:
            data = _with_column(data, name, gridded)
        elif np.isnan(data.rasters[name]).all():
            _at_sites(data, gridded)
    return data


def _at_sites(data: Observations, gridded: Gridded) -> Column:
    places, every = data.sites.coordinates, np.arange(len(data.sites.ids))
    column = Column("site", gridded.numbers(places, every, every)) if not gridded.timed else None
    column = column or Column(
        "row", gridded.numbers(places, data.site_index, data.times[data.time_index])
    )
    if np.isnan(column.on_rows(data.time_index, data.site_index)[np.isfinite(data.value)]).all():
        raise gridded.raster.misses(places, "the sites")
    return column


def _with_column(data: Observations, name: str, gridded: Gridded) -> Observations:
    column, origin = _at_sites(data, gridded), gridded.raster.origin
    on_rows, valued = column.on_rows(data.time_index, data.site_index), np.isfinite(data.value)
    if name != source_of(name):
        factor = data.factors.get(name) or _classes(on_rows[valued], name, origin)
        column = Column(column.by, _coded(column.values, factor))
        data = replace(data, factors=data.factors | {name: factor})
        on_rows = column.on_rows(data.time_index, data.site_index)
    data = replace(data, columns=data.columns | {name: column})
    if not (lost := valued & np.isnan(on_rows)).any():
        return data
    sites = np.unique(data.site_index[lost])
    log.warning(
        "%s: it has no value for %s of the data's, which are left out. They are at %s.",
        *(origin, f"{lost.sum():,}", listed(_named(data, sites))),
    )
    return replace(data.take(~lost), dropped=data.dropped + Counter(no_raster=int(lost.sum())))


def _named(data: Observations, sites: Array) -> list[str]:
    places = data.sites.coordinates[sites]
    return [
        f"({x:g}, {y:g})" if site.startswith("#") else str(site)
        for site, (x, y) in zip(data.sites.ids[sites], places, strict=True)
    ]


def _classes(values: Array, name: str, origin: str) -> Factor:
    classes = np.unique(values[np.isfinite(values)])
    if (classes % 1).any() or not 1 < len(classes) <= MOST_LEVELS:
        raise InputError(
            f"{origin}: {name} needs 2 to {MOST_LEVELS} whole numbers as classes, and at the data "
            f"it has {listed(f'{x:g}' for x in classes)}. Remove it, or use it without factor()."
        )
    return Factor([f"{x:.0f}" for x in classes])
