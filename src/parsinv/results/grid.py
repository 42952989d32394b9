"""Predictions on a regular grid."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from parsinv.artifacts import netcdf
from parsinv.artifacts.coordinates import ELEVATION, put_axes
from parsinv.artifacts.netcdf import Provenance, put
from parsinv.base.arrays import Array
from parsinv.base.progress import Progress, log
from parsinv.data import terrain
from parsinv.data.observations import MAX_CELLS
from parsinv.data.paths import expand
from parsinv.data.raster import read_heights
from parsinv.errors import InputError
from parsinv.inference.regression import chunks
from parsinv.results.fitted import Fitted, warn_unusable
from parsinv.results.sea import at_sea
from parsinv.study.results import NO_LEVELS, Levels
from parsinv.study.schema import GridSettings

_MAX_PLACES = 5_000_000
_GROUND: dict[str, dict[str, Any]] = {
    "elevation": ELEVATION,
    "land": {"long_name": "1 on land and lakes, 0 at sea"},
    "distance_to_sea": {"long_name": "distance to the sea", "units": "km"},
}


class Grid:
    """The axes `x`, `y` and `times`, with the covariates on the cells."""

    def __init__(self, fit: Fitted, settings: GridSettings) -> None:
        self._fit, geographic = fit, fit.data.sites.geographic
        self.times = (
            fit.data.with_levels(fit.knots)
            if settings.times == ["all"]
            else np.unique(fit.times(settings.times, "prediction.grid.times"))
        )
        box = fit.box(settings.bbox)
        step = settings.step or float(f"{max(box[2] - box[0], box[3] - box[1]) / 200:.1g}")
        first, last = np.floor(box[:2] / step + 1e-9), np.ceil(box[2:] / step - 1e-9)
        cells = float(np.prod(last - first + 1))
        if cells > _MAX_PLACES or cells * len(self.times) > MAX_CELLS:
            raise InputError(
                f"prediction.grid: {cells:,.0f} cells × {len(self.times):,} times is above the "
                f"limit of {_MAX_PLACES:,} cells and {MAX_CELLS:,} values. Raise its step or list "
                "fewer times."
            )
        self.x, self.y = (
            (step * np.arange(a, b + 1)).round(10) for a, b in zip(first, last, strict=True)
        )
        if geographic:
            self.x, self.y = self.x[self.x < self.x[0] + 360], self.y[abs(self.y) <= 90]
        self._columns: dict[str, Array | float] = dict(fit.projected.effects.reference())
        self._cells = np.stack(np.meshgrid(self.x, self.y), axis=-1).reshape(-1, 2)
        self._settings, self._ground = settings, {}
        if settings.builtin and not geographic:
            raise InputError(
                "prediction.grid.elevation: builtin needs longitudes and latitudes, but the data "
                "have x and y. Name a NetCDF raster on x and y."
            )
        if settings.elevation:
            if "elevation" not in self._columns:
                raise InputError(
                    "prediction.grid.elevation: the model has no covariate called elevation."
                )
            self._ground = self._builtin() if settings.builtin else self._raster(settings.elevation)
            self._columns["elevation"] = self._ground["elevation"]
        self.scale = fit.reference_scale(["elevation"] if settings.elevation else [])

    def _builtin(self) -> dict[str, Array]:
        return {
            "elevation": terrain.elevation(self._cells),
            "land": terrain.is_land(self._cells).astype(np.int8),
            "distance_to_sea": terrain.distance_to_sea(self._cells),
        }

    def _raster(self, pattern: str) -> dict[str, Array]:
        path = expand([pattern], "prediction.grid.elevation")[0]
        heights = read_heights(path, self.x, self.y, self._fit.data.sites.geographic)
        return {"elevation": heights.ravel()}

    def _blank(self) -> tuple[Array, Array]:
        """The cells that are left NaN: those far from the sites, and those at sea."""
        fit, settings = self._fit, self._settings
        if not settings.extrapolate:
            return ~fit.near(self._cells), at_sea(fit, self._cells)
        none = np.zeros(len(self._cells), bool)
        return none, at_sea(fit, self._cells) if settings.builtin else none

    def write(self, path: Path, provenance: Provenance, levels: Levels = NO_LEVELS) -> None:
        fit, unusable = self._fit, Counter[str]()
        places, (far, sea) = fit.place(self._cells), self._blank()
        with netcdf.create(path, provenance, title=self.scale.label) as file:
            x, y, mapping = put_axes(file, self.times, self.x, self.y, fit.data.sites.geographic)
            sizes = {"time": len(self.times), y: len(self.y), x: len(self.x)}
            for name, values in self._ground.items():
                layer = values.reshape(len(self.y), len(self.x))
                put(file, name, f"{y} {x}", layer, grid_mapping=mapping, **_GROUND[name])
            self.scale.layout(levels).declare(file, sizes, grid_mapping=mapping)
            progress = Progress("grid", len(self.times))
            for times in chunks(range(len(self.times)), len(places.faces)):
                targets = fit.repeated(places, self.times[times], self._columns)
                unusable.update(targets.faults())
                # Without a size, a blank cell is NaN and costs nothing.
                size = np.tile(np.where(far | sea, np.nan, 1), len(self.times[times]))
                for name, values in fit.predict(replace(targets, size=size), None, levels).items():
                    shape = *values.shape[:-1], -1, len(self.y), len(self.x)
                    file[name][..., times, :, :] = values.reshape(shape)
                progress.advance(len(self.times[times]))
            total = len(self.times) * len(places.faces)
            if unusable.total() == total:
                raise InputError(
                    "prediction.grid: no cell can be predicted. Check that its bbox is west, "
                    "south, east, north in the data's units, and that any elevation raster covers "
                    "it."
                )
            if far.all():
                raise InputError(
                    "prediction.grid: every cell is far from the sites. Check its bbox, lower its "
                    "step, or set its extrapolate to true."
                )
        warn_unusable(unusable, total)
        if (far | sea).all():
            log.warning(
                "prediction.grid: every cell is NaN, since those near the stations are at sea. "
                "Check its bbox, or lower its step."
            )
        elif sea.any():
            log.info("grid: cells at sea are NaN, since GHCN's stations are on land")
        if far.any():
            log.info(
                "grid: cells far from the sites are NaN; prediction.grid.extrapolate fills them"
            )
