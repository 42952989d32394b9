"""Coordinate reference systems: of the data, a raster, a polygon or a grid."""

from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.geography.frame import in_box
from parsinv.data.observations import Observations
from parsinv.errors import InputError, ParsinvError

_BEYOND_USE = 3.0
"""In degrees. A UTM zone is often used for a survey that reaches half a zone beyond it."""

_FARTHEST_KM = 20_000
"""From a projection's origin. Sites in metres are seldom within so many metres of it."""


@dataclass(frozen=True)
class System:
    """A `pyproj.CRS`, if it is known, and the coordinates' `unit` in metres, if that is stated."""

    crs: Any = None
    unit: float | None = None

    @classmethod
    def named(cls, name: Any, key: str, unit: float | None = None) -> "System":
        """From a code such as EPSG:5070, WKT or a PROJ string. A local system is unknown."""
        import pyproj

        try:
            crs = pyproj.CRS(name)
        except pyproj.exceptions.CRSError as error:
            raise InputError(
                f"{key}: {str(name)[:60]!r} is no coordinate reference system. Give a code such as "
                "EPSG:5070, WKT or a PROJ string."
            ) from error
        return cls(crs.to_2d() if crs.is_projected or crs.is_geographic else None, unit)

    @classmethod
    def lon_lat(cls) -> "System":
        return cls.named("EPSG:4326", "")

    @property
    def angular(self) -> bool:
        return self.crs is not None and not self.crs.is_projected

    @property
    def metres(self) -> float | None:
        """One unit of the coordinates."""
        if self.crs is None or self.angular:
            return self.unit
        return self.unit or self.crs.axis_info[0].unit_conversion_factor

    @property
    def scale(self) -> float:
        """The same in the units of the `crs`."""
        if self.crs is None or self.angular or not self.unit:
            return 1.0
        return self.unit / self.crs.axis_info[0].unit_conversion_factor

    def into(self, other: "System", points: Array) -> Array:
        """(n, 2), NaN where impossible. An unknown system is taken to be the other one."""
        if self.crs is None or other.crs is None or self.crs == other.crs:
            return points * self.metres / other.metres if self.metres and other.metres else points
        transformer = _transformer(self.crs, other.crs)
        moved = np.column_stack(transformer.transform(*(self.scale * points).T)) / other.scale
        return np.where(np.isfinite(moved), moved, np.nan)


@lru_cache(16)
def _transformer(source: Any, target: Any) -> Any:
    """Choosing one between two datums takes 50 ms."""
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def system_of(data: Observations, crs: str | None) -> System:
    """`crs` is the study's. Planar sites that fit it as km are taken to be in km."""
    if data.sites.geographic:
        return System.lon_lat()
    if crs is None:
        return System(None, data.lengths.get("xy"))
    system = System.named(crs, "data.crs", data.lengths.get("xy"))
    if system.crs is None or system.angular:
        raise InputError(
            f"data.crs: {crs} is no projection. For degrees, give data.columns.lon and lat in "
            "place of x and y, and remove data.crs."
        )
    if (use := system.crs.area_of_use) is None:
        return system
    box = tuple(np.add(use.bounds, _BEYOND_USE * np.array([-1, -1, 1, 1])))
    centre = np.median(data.sites.coordinates, axis=0)[None]
    in_km = not system.unit and system.metres != 1000 and bool(abs(centre).max() < _FARTHEST_KM)
    tried = [*[System(system.crs, 1000.0)] * in_km, system]
    places = [one.into(System.lon_lat(), centre) for one in tried]
    fitting = [one for one, at in zip(tried, places, strict=True) if in_box(at, box, True)[0]]
    if not fitting:
        raise InputError(
            f"data.crs: {crs} puts the sites near lon {places[-1][0, 0]:.1f}, lat "
            f"{places[-1][0, 1]:.1f}, outside its own area. Check the code, and the units and the "
            "order of x and y."
        )
    return fitting[0]


def gis_library(name: str, path: object) -> Any:
    """rasterio or pyogrio, which the file at `path` needs."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ParsinvError(
            f"{path}: this needs {name.partition('.')[0]}, from the extra `gis`. In parsinv's "
            "folder, run: pip install '.[gis]'"
        ) from error


def extent_in_words(points: Array) -> str:
    (west, south), (east, north) = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    return f"{west:.6g} to {east:.6g} by {south:.6g} to {north:.6g}"
