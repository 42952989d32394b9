"""Where a grid's cells are: in the data's coordinates, in another CRS, or as in a raster."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from parsinv.base.arrays import Array
from parsinv.data.geography.frame import wrap
from parsinv.data.geography.systems import System
from parsinv.data.paths import expand
from parsinv.errors import InputError
from parsinv.results.fitted import Fitted
from parsinv.results.predictions.ground import lattice
from parsinv.study.results import GridSettings, PolygonFile

KEY = "prediction.grid"

_MAX_PLACES = 5_000_000
"""A grid's cells are located all at once, so this bounds the memory."""

_TRACED = 41
"""Points across a box, which find its extent in another projection."""


@dataclass(frozen=True)
class Lattice:
    """The cells' rising centres `x` and `y` in their `system`, for data in the system `data`."""

    x: Array
    y: Array
    system: System
    data: System

    @cached_property
    def coordinates(self) -> Array:
        """The data's, row by row."""
        return self.system.into(self.data, lattice(self.x, self.y))

    def holding(self, places: Array) -> Array:
        """The cell that holds each of these places, or -1."""
        x, y = self.data.into(self.system, places).T
        x = wrap(x, self.x.mean()) if self.system.angular else x
        column, row = (np.searchsorted(_edges(a), at) - 1 for a, at in ((self.x, x), (self.y, y)))
        within = (column >= 0) & (column < len(self.x)) & (row >= 0) & (row < len(self.y))
        return np.where(within, row * len(self.x) + column, -1)


def _edges(centres: Array) -> Array:
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.zeros(1)
    return np.r_[centres[0] - halves[0], centres + np.append(halves, halves[-1])[: len(centres)]]


def clip_of(fit: Fitted, settings: PolygonFile | None, key: str) -> Any:
    """All of a file's polygons as one shape, in the data's coordinates."""
    if settings is None:
        return None
    from parsinv.data.geography.polygons import Polygons, inside

    sites = fit.data.sites
    polygons = Polygons(settings, key, fit.system, sites.coordinates)
    shapes = [shape for shape in polygons.shapes if not shape.is_empty]
    tried = np.concatenate(
        [shapely.get_coordinates(shapely.point_on_surface(shapes)), np.zeros((0, 2))]
    )
    shape = shapely.union_all(shapes)
    if not shapes or not (
        inside(shape, sites.coordinates, sites.geographic).any() or fit.near(tried).any()
    ):
        raise polygons.misses()
    return shape


def box_of(fit: Fitted, shape: Any) -> Array:
    """The shape's bounds, as far as they are within a mesh edge of the sites'."""
    bounds, around = np.array(shape.bounds), fit.box(None)
    if fit.domain.frame.radius:
        return bounds
    reach = fit.domain.max_edge / (50 if fit.data.sites.geographic else 1)  # A degree at 63°.
    return bounds.clip(np.tile(around[:2] - reach, 2), np.tile(around[2:] + reach, 2))


def lattice_of(fit: Fitted, settings: GridSettings, clip: Any = None) -> Lattice:
    box = fit.box(settings.bbox) if settings.bbox or clip is None else box_of(fit, clip)
    if settings.like:
        return _like(fit, settings.like, box)
    system = fit.system
    if settings.crs:
        system = System.named(settings.crs, f"{KEY}.crs")
        if fit.system.crs is None or system.crs is None:
            raise InputError(f"{KEY}.crs: the data's x and y cannot be placed in it. Set data.crs.")
        box = _box_in(box, fit.system, system)
    step = settings.step or float(f"{max(box[2] - box[0], box[3] - box[1]) / 200:.1g}")
    first, last = np.floor(box[:2] / step + 1e-9), np.ceil(box[2:] / step - 1e-9)
    units = f", which is in {system.crs.axis_info[0].unit_name}s" if settings.crs else ""
    _check_size(float(np.prod(last - first + 1)), f"Raise its step{units}.")
    x, y = ((step * np.arange(a, b + 1)).round(10) for a, b in zip(first, last, strict=True))
    if system.angular:
        x, y = x[x < x[0] + 360], y[abs(y) <= 90]
    return Lattice(x, y, system, fit.system)


def _check_size(cells: float, fix: str) -> None:
    if cells > _MAX_PLACES:
        raise InputError(f"{KEY}: {cells:,.0f} cells are above the limit of {_MAX_PLACES:,}. {fix}")


def _box_in(box: Array, data: System, system: System) -> Array:
    points = data.into(system, lattice(*np.linspace(box[:2], box[2:], _TRACED).T))
    if not len(points := points[np.isfinite(points).all(axis=1)]):
        raise InputError(f"{KEY}: its CRS cannot hold the data's region. Choose another.")
    if system.angular and not data.angular:
        points[:, 0] = wrap(points[:, 0], points[len(points) // 2, 0])
    return np.r_[points.min(axis=0), points.max(axis=0)]


def _like(fit: Fitted, pattern: str, box: Array) -> Lattice:
    """The raster's cells that meet the box."""
    from parsinv.data.geography.raster import Raster

    raster = Raster(expand([pattern], f"{KEY}.like")[:1], fit.system, usual="*")
    system, own = raster.system, _box_in(box, fit.system, raster.system)
    x, y = raster.first.across, np.unique(raster.first.up)
    x = np.unique(wrap(x, (own[0] + own[2]) / 2) if system.angular and fit.system.crs else x)
    x, y = (
        axis[(_edges(axis)[1:] > low) & (_edges(axis)[:-1] < high)]
        for axis, low, high in zip((x, y), own[:2], own[2:], strict=True)
    )
    if not (len(x) and len(y)):
        raise raster.misses(fit.data.sites.coordinates, "the grid's places")
    _check_size(len(x) * len(y), "Give a coarser raster, or a smaller bbox.")
    return Lattice(x, y, system, fit.system)
