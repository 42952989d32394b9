"""The land of `model.barrier`, in the model's coordinates."""

from typing import Any

import numpy as np
import shapely
import shapely.affinity

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.geography import terrain
from parsinv.data.geography.frame import Frame, wrap
from parsinv.data.geography.polygons import Polygons
from parsinv.data.geography.systems import System
from parsinv.data.observations import Sites
from parsinv.errors import InputError
from parsinv.study import Study

_KEY = "model.barrier"
_MOST_ASHORE = 0.25
"""Of the sites. Coarse shores put some on land, but with more the polygons are of the sea."""


def land_of(study: Study, sites: Sites, system: System, frame: Frame) -> Any:
    """As far from the sites as they are wide."""
    settings = study.model.barrier
    assert settings
    if frame.radius:
        raise InputError(f"{_KEY} needs a plane. Remove it, or set mesh.geometry to plane.")
    if not study.model.builtin_barrier:
        polygons = Polygons(settings, _KEY, system, sites.coordinates)
        land = _around(shapely.union_all(polygons.shapes), sites.coordinates, sites.geographic)
        if land.is_empty:
            raise polygons.misses()
    elif system.crs is None:
        raise InputError(f"{_KEY}: the built-in shores need lon and lat, or data.crs. Give one.")
    else:
        earth = System.lon_lat()
        land = _around(terrain.areas(), system.into(earth, sites.coordinates), True)
        land = shapely.transform(land, lambda points: earth.into(system, points))
    parts = shapely.get_parts(shapely.transform(land, frame.to_model))
    placed = [part for part in parts if np.isfinite(shapely.get_coordinates(part)).all()]
    land = shapely.union_all(shapely.buffer(shapely.make_valid(placed), 0))
    _check_sites(land, frame.to_model(sites.coordinates), sites.ids)
    return land


def _around(land: Any, places: Array, geographic: bool) -> Any:
    x, y = places.T
    x = wrap(x, x[0]) if geographic else x
    reach = max(np.ptp(x), np.ptp(y))
    west, south, east, north = x.min() - reach, y.min() - reach, x.max() + reach, y.max() + reach
    parts = [
        shapely.affinity.translate(
            shapely.clip_by_rect(land, west - turn, south, east - turn, north), turn
        )
        for turn in ((-360, 0, 360) if geographic else (0,))
    ]
    whole = shapely.union_all(shapely.buffer(shapely.make_valid(parts), 0))
    return shapely.segmentize(whole, reach / 20 or 1)  # So that long edges bend when projected.


def _check_sites(land: Any, points: Array, ids: Array) -> None:
    ashore = shapely.contains_xy(land, *points.T)
    found = f"{_KEY}: {ashore.sum():,} of {len(ids):,} sites are on land, such as"
    if ashore.mean() > _MOST_ASHORE:
        raise InputError(
            f"{found} {ids[ashore][0]}. Give polygons of the land, not of the water, or finer ones."
        )
    if ashore.any():
        log.warning(
            "%s %s. The field reaches them from the nearest shore. Check their coordinates, or "
            "give finer polygons.",
            *(found, ids[ashore][0]),
        )
