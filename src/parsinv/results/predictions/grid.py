"""Predictions on a regular grid."""

import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from parsinv.artifacts import netcdf
from parsinv.artifacts.coordinates import ELEVATION, put_axes
from parsinv.artifacts.netcdf import Dataset, Provenance, put
from parsinv.base.arrays import Array
from parsinv.base.progress import Progress, log
from parsinv.data.design.regression import chunks
from parsinv.data.geography import terrain
from parsinv.data.geography.systems import System
from parsinv.data.observations import MAX_CELLS
from parsinv.errors import InputError
from parsinv.linalg.parallel import Team
from parsinv.results.fitted import Fitted, Places, columns_at, warn_unusable
from parsinv.results.predictions.ground import columns_on
from parsinv.results.predictions.held import Held
from parsinv.results.predictions.lattice import KEY, clip_of, lattice_of
from parsinv.results.predictions.sea import at_sea
from parsinv.study.results import NO_LEVELS, Levels
from parsinv.study.schema import GridSettings

_GROUND: dict[str, dict[str, Any]] = {
    "elevation": ELEVATION,
    "land": {"long_name": "1 on land and lakes, 0 at sea"},
    "distance_to_sea": {"long_name": "distance to the sea", "units": "km"},
}


class Grid:
    """A `lattice` with its `times`. Of its cells, those that are `filled` have `places` and
    `columns`, and the others are NaN.
    """

    def __init__(self, fit: Fitted, settings: GridSettings) -> None:
        self._fit, self.settings = fit, settings
        self.times = (
            fit.predictable(fit.knots)
            if settings.times == ["all"]
            else np.unique(fit.times(settings.times, f"{KEY}.times"))
        )
        self.clip = clip_of(fit, settings.clip, f"{KEY}.clip")
        self.lattice = lattice_of(fit, settings, self.clip)
        self.shape, self._cells = (
            (len(self.lattice.y), len(self.lattice.x)),
            self.lattice.coordinates,
        )
        self.values = len(self.times) * len(self._cells)
        self._known = ["elevation"] if settings.elevation else []
        self.scale = fit.reference_scale(self._known)

    @cached_property
    def _columns(self) -> dict[str, Array | float]:
        return columns_on(self._fit, self.settings, KEY, self._cells)

    @cached_property
    def _blank(self) -> tuple[Array, Array, Array]:
        """The cells that are far from the sites, those at sea, and those outside the clip."""
        fit, settings, none = self._fit, self.settings, np.zeros(len(self._cells), bool)
        outside = none
        if self.clip is not None:
            from parsinv.data.geography.polygons import inside

            outside = ~inside(self.clip, self._cells, fit.data.sites.geographic)
        if not settings.extrapolate:
            return ~fit.near(self._cells), at_sea(fit, self._cells), outside
        return none, at_sea(fit, self._cells) if settings.builtin else none, outside

    @cached_property
    def filled(self) -> Array:
        return np.flatnonzero(~np.any(self._blank, axis=0))

    @cached_property
    def places(self) -> Places:
        return self._fit.place(self._cells[self.filled])

    @cached_property
    def columns(self) -> dict[str, Array | float]:
        return columns_at(self._columns, self.filled)

    def check(self) -> None:
        """Refuses a grid that would be empty, or that its format cannot hold."""
        fit, (far, _, outside), columns = self._fit, self._blank, self.columns
        if outside.all():
            raise InputError(f"{KEY}.clip: it holds no cell's centre. Lower the grid's step.")
        places, columns = (
            (self.places, columns) if len(self.filled) else (fit.place(self._cells), self._columns)
        )
        if not fit.repeated(places, self.times[:1], columns).usable.any():
            raise InputError(
                f"{KEY}: no cell can be predicted. Check that its bbox is west, south, "
                "east, north in the data's units, and that any raster covers it."
            )
        if (far | outside).all():
            raise InputError(
                f"{KEY}: every cell is far from the sites. Check its bbox, lower its "
                "step, or set its extrapolate to true."
            )
        last = np.repeat(self.times[-1:], len(places.faces))
        for clause, cells in fit.beyond_smooths(places, last, columns).items():
            if cells.any():
                log.warning("%s: %s cells %s.", KEY, f"{cells.sum():,}", clause)
        if self.settings.format == "geotiff":
            from parsinv.artifacts import geotiff

            geotiff.check(self.lattice.x, self.lattice.y, self.lattice.system, len(self.times))

    def check_room(self, folder: Path, variables: int = 3) -> None:
        needed, free = (
            variables * self._dtype().itemsize * self.values,
            shutil.disk_usage(folder).free,
        )
        if needed > free + sum(path.stat().st_size for path in folder.glob("grid.nc")):
            raise InputError(
                f"{KEY}: {len(self._cells):,} cells × {len(self.times):,} times need "
                f"{needed / 1e9:,.1f} GB, above the {free / 1e9:,.1f} GB that are free in "
                f"{folder}. Raise its step or list fewer times."
            )

    @property
    def _dtype(self) -> type[np.floating]:
        return np.float32 if self.values > MAX_CELLS else np.float64

    def put_axes(self, file: Dataset, times: Array | None) -> tuple[dict[str, int], dict[str, str]]:
        """Returns the sizes of y and x, and the attributes that tie a variable to them."""
        return put_axes(file, times, self.lattice.x, self.lattice.y, self.lattice.system)

    def spread(self, values: Array) -> Array:
        """From (…, filled cell) to (…, y, x)."""
        whole = np.full((*values.shape[:-1], len(self._cells)), np.nan, values.dtype)
        whole[..., self.filled] = values
        return whole.reshape(*values.shape[:-1], *self.shape)

    def write(
        self,
        path: Path,
        provenance: Provenance,
        levels: Levels = NO_LEVELS,
        team: Team | None = None,
    ) -> None:
        """The ranks take a few times each in turn, and rank 0 writes them as they come."""
        self.check()
        fit, team, unusable = self._fit, team or Team(), Counter[str]()

        def predict(times: slice) -> tuple[dict[str, Array], dict[str, int]]:
            targets = fit.repeated(self.places, self.times[times], self.columns)
            found = fit.predict(targets, None, levels)
            return {name: x.astype(self._dtype) for name, x in found.items()}, targets.faults()

        parts = list(chunks(range(len(self.times)), len(self.filled))) if len(self.filled) else []
        with ExitStack() as stack:
            if team.rank == 0:
                self.check_room(path.parent, len(self.scale.layout(levels).described))
                self.warn_of_held()
                file = stack.enter_context(netcdf.create(path, provenance, title=self.scale.label))
                self._declare(file, levels)
            progress = Progress("grid", len(self.times))
            for times, (found, faults) in team.in_turn(parts, predict):
                unusable.update(faults)
                for name, values in found.items():
                    by_time = values.reshape(*values.shape[:-1], -1, len(self.filled))
                    file[name][..., times, :, :] = self.spread(by_time)
                progress.advance(times.stop - times.start)
        warn_unusable(unusable, len(self.times) * len(self.filled))
        self._announce_blanks()

    def warn_of_held(self) -> None:
        remedy = "For the true values, give the covariates in data.rasters, or predict at targets."
        Held(self._fit, self._known).warn_of_map(KEY, remedy)

    def _declare(self, file: Dataset, levels: Levels) -> None:
        sizes, placed = self.put_axes(file, self.times)
        for name, values in self._ground():
            put(file, name, " ".join(sizes), values.reshape(self.shape), **placed, **_GROUND[name])
        sizes = {"time": len(self.times)} | sizes
        self.scale.layout(levels).declare(file, sizes, dtype=self._dtype, **placed)

    def _ground(self) -> Iterator[tuple[str, Array]]:
        metres = self._fit.data.lengths.get("elevation", 1)
        yield from ((name, np.asarray(self._columns[name]) * metres) for name in self._known)
        if self.settings.builtin:
            lon_lat = self._fit.system.into(System.lon_lat(), self._cells)
            yield "land", terrain.is_land(lon_lat).astype(np.int8)
            yield "distance_to_sea", terrain.distance_to_sea(lon_lat)

    def _announce_blanks(self) -> None:
        far, sea, outside = self._blank
        if not len(self.filled):
            log.warning(
                "prediction.grid: every cell is NaN, since those near the stations are at sea. "
                "Check its bbox, or lower its step."
            )
        elif (sea & ~outside).any():
            log.info("grid: cells at sea are NaN, since GHCN's stations are on land")
        if self.clip is not None and (lost := far & ~sea & ~outside).any():
            log.warning(
                "prediction.grid: %.2g%% of the clip is far from the sites, and so NaN. Add sites "
                "around it, or set its extrapolate to true.",
                100 * lost.sum() / (~outside).sum(),
            )
        elif (far & ~outside).any():
            log.info(
                "grid: cells far from the sites are NaN; prediction.grid.extrapolate fills them"
            )
