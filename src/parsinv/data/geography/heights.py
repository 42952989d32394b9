"""The ground's height, as a value for the data's covariate `elevation`."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.geography import terrain
from parsinv.data.geography.lengths import FOOT, in_metres
from parsinv.data.geography.raster import Raster
from parsinv.data.geography.systems import System
from parsinv.data.observations import Observations
from parsinv.errors import InputError

_HIGH_GROUND_M = 100  # Below it, a raster's error is as large as the height.
_FEET_WITHIN = 0.25  # Valleys put stations below a coarse raster, but never at a third of it.


def metres_up(raster: Raster) -> float:
    """What takes its values to heights in metres."""
    file = raster.first
    if (upward := in_metres(file.units or "m")) is None:
        raise InputError(
            f"{file.path}: its heights are in {file.units}. Convert them to m, km or ft."
        )
    return -upward if file.down else upward


def raster_heights(path: str, places: Array, system: System) -> Array:
    """In metres; NaN beyond the raster."""
    raster = Raster([path], system, usual="elevation")
    spans = np.ptp(raster.first.across), np.ptp(raster.first.up)
    unsure = system.crs is None and not (system.metres and raster.system.metres)
    if unsure and (np.ptp(places, axis=0) < np.divide(spans, 500)).all():
        log.warning(
            "%s: the places span under 1/500 of the raster, as they would in km beside a "
            "raster in m. If so, give the raster's x and y in the data's unit.",
            path,
        )
    return raster.at(places) * metres_up(raster)


def ground_heights(data: Observations, system: System, places: Array, raster: str | None) -> Array:
    """From a raster or the built-in heights, in the unit that the data state, or else in metres."""
    sites, column = data.sites, data.columns["elevation"]
    both = np.concatenate([places, sites.coordinates])
    if raster is None:
        metres = terrain.elevation(system.into(System.lon_lat(), both))
    else:
        metres = raster_heights(raster, both, system)
    heights, at_sites = np.split(metres, [len(places)])
    if "elevation" not in data.lengths and column.by == "site":
        high = (at_sites > _HIGH_GROUND_M) & np.isfinite(column.values)
        ratio = np.median(column.values[high] / at_sites[high]) if high.any() else 1
        if abs(ratio * FOOT - 1) < _FEET_WITHIN:
            log.warning(
                "The data's elevation is %.1f times the ground's height in metres, so it seems to "
                "be in feet, and results on the ground are wrong. Convert it to metres, or write "
                "ft in a row of units under the header.",
                ratio,
            )
    return np.asarray(heights / data.lengths.get("elevation", 1))
