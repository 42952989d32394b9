"""Polygons from GeoJSON, GeoPackage or a shapefile, in the data's coordinates."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.geography.frame import wrap
from parsinv.data.geography.systems import System, extent_in_words, gis_library
from parsinv.data.paths import expand
from parsinv.data.tables.sheet import listed
from parsinv.data.tables.where import meaning
from parsinv.errors import InputError
from parsinv.study.results import PolygonFile

_BEGINNINGS = (b"{", b"SQLite format", b"\0\0\x27\x0a", b"PK\x03\x04")
"""GDAL knows further formats, and some of those only point at other files or servers."""

_PIECES = 100
"""A polygon's extent is cut into so many, so that its edges bend with another projection."""


class Polygons:
    """A file's features. Longitudes are brought near those of the `sites`."""

    def __init__(self, settings: PolygonFile, key: str, system: System, sites: Array) -> None:
        self.path = path = expand([str(settings.file)], key)[0]
        self._system, self._sites, self._key = system, sites, key
        meta, shapes, fields = _read(path, settings.layer, key)
        self._fields = dict(zip(meta["fields"], fields, strict=True))
        kept = np.isin(shapely.get_dimensions(shapes), 2) & ~shapely.is_empty(shapes)
        if not kept.any():
            raise InputError(f"{path}: it holds no polygon. Give a file of areas.")
        for column, values in settings.where.items():
            cells, wanted = self._column(column), set(map(meaning, values))
            if not (chosen := kept & [meaning(cell) in wanted for cell in cells]).any():
                raise InputError(
                    f"{key}.where: no polygon of {path} has {column} {listed(values)}. It has "
                    f"{listed(sorted(set(cells[kept])), 10)}."
                )
            kept = chosen
        self._kept, self._own = kept, System.named(meta["crs"], path) if meta["crs"] else System()
        if self._own.crs is None and system.crs is not None:
            raise InputError(
                f"{path}: it has no CRS, so it cannot be placed. Put a shapefile's .prj beside it, "
                "or assign one with ogr2ogr -a_srs."
            )
        self.shapes = [self._placed(shape) for shape in shapes[kept]]

    def _column(self, name: str) -> Array:
        found = [c for c in self._fields if c == name] or [
            c for c in self._fields if c.casefold() == name.casefold()
        ]
        if not found:
            raise InputError(
                f"{self._key}: {self.path} has no column {name!r}. Choose from "
                f"{listed(self._fields, 20) or 'none: it has no columns'}."
            )
        cells = self._fields[found[0]].tolist()
        cells = [int(x) if isinstance(x, float) and x.is_integer() else x for x in cells]
        return np.array(["" if x is None or x != x else str(x).strip() for x in cells])

    def _placed(self, shape: Any) -> Any:
        """One multipolygon, or an empty one if the data's system cannot hold it."""
        parts = _areas(shapely.force_2d(shape))
        if not len(parts) or not np.isfinite(bounds := shapely.total_bounds(parts)).all():
            return shapely.MultiPolygon()
        if self._own != self._system:
            parts = shapely.segmentize(parts, (bounds[2:] - bounds[:2]).max() / _PIECES)
        moved = [shapely.transform(part, self._moved) for part in parts]
        whole = [p for p in moved if np.isfinite(shapely.get_coordinates(p)).all()]
        return shapely.multipolygons(_areas(shapely.union_all(shapely.make_valid(whole))))

    def _moved(self, points: Array) -> Array:
        x, y = self._own.into(self._system, points).T
        if self._system.angular and np.isfinite(x).all():
            x = x if self._own.angular else wrap(x, x[0])
            middle, centre = (
                (x.min() + x.max()) / 2,
                np.exp(1j * np.radians(self._sites[:, 0])).sum(),
            )
            x = x + 360 * np.round((np.angle(centre, deg=True) - middle) / 360)
        return np.column_stack([x, y])

    def by_name(self, column: str) -> dict[str, Any]:
        """Features of one name are joined, and those without one are numbered."""
        found: dict[str, list[Any]] = {}
        names = self._column(column)[self._kept]
        for number, name, shape in zip(np.flatnonzero(self._kept), names, self.shapes, strict=True):
            found.setdefault(str(name) or f"feature {number + 1}", []).append(shape)
        if shared := [name for name, some in found.items() if len(some) > 1]:
            log.warning(
                "%s: features with the same %s are joined into one region: %s. If they are "
                "different places, name another column.",
                *(self.path, column, listed(shared)),
            )
        return {name: shapely.union_all(some) for name, some in found.items()}

    def misses(self) -> InputError:
        corners = shapely.get_coordinates(self.shapes)
        span = f"span {extent_in_words(corners)}" if len(corners) else "cannot be placed"
        fix = "Set data.crs to that of x and y" if self._system.crs is None else "Check its CRS"
        return InputError(
            f"{self._key}: no polygon of {self.path} is near the sites. They {span}, and the sites "
            f"{extent_in_words(self._sites)}. {fix}, or choose other polygons."
        )


def _areas(shape: Any) -> Array:
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shape)))
    return parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]


def _read(path: str, layer: str | None, key: str) -> tuple[dict[str, Any], Array, list[Array]]:
    with open(path, "rb") as file:
        if not file.read(1000).removeprefix(b"\xef\xbb\xbf").lstrip().startswith(_BEGINNINGS):
            raise InputError(
                f"{path}: polygons must be GeoJSON, a GeoPackage or a shapefile's .shp."
            )
    pyogrio, place = gis_library("pyogrio", path), str(Path(path).absolute())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            layers = [str(name) for name, kind in pyogrio.list_layers(place) if kind]
            if layer not in layers and (layer or len(layers) != 1):
                raise InputError(
                    f"{key}: {path} has the layers {listed(layers)}. Set layer to one."
                )
            try:
                meta, _, shapes, fields = pyogrio.raw.read(place, layer or layers[0])
            except UnicodeDecodeError:  # A shapefile often names no encoding, or a wrong one.
                meta, _, shapes, fields = pyogrio.raw.read(place, layer or layers[0], "latin-1")
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"{path}: it cannot be read ({error}). Save it again.") from error
    return meta, shapely.from_wkb(shapes, on_invalid="fix"), fields


def inside(shape: Any, places: Array, geographic: bool) -> Array:
    """Which of the (n, 2) places the shape holds, its outline included."""
    shapely.prepare(shape)
    turns = (0, -360, 360) if geographic else (0,)
    return np.any([shapely.intersects_xy(shape, places[:, 0] + t, places[:, 1]) for t in turns], 0)
