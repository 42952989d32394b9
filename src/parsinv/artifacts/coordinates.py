"""The names and labels of places, in every file that has them."""

import warnings
from typing import Any

import numpy as np

from parsinv.artifacts.netcdf import Dataset, put
from parsinv.base.arrays import Array
from parsinv.data.geography.systems import System

COORDINATES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "x": {"long_name": "x, in the data's units"},
    "y": {"long_name": "y, in the data's units"},
}
_PROJECTED = ("projection_x_coordinate", "projection_y_coordinate")
ELEVATION = {"standard_name": "surface_altitude", "units": "m"}


def coordinates(dimension: str, values: Array, geographic: bool) -> dict[str, tuple[Any, ...]]:
    """lon and lat, or x and y, as xarray takes them."""
    names = ("lon", "lat") if geographic else ("x", "y")
    return {
        name: (dimension, column, COORDINATES[name])
        for name, column in zip(names, values.T, strict=True)
    }


def put_axes(
    file: Dataset, times: Array | None, x: Array, y: Array, system: System
) -> tuple[dict[str, int], dict[str, str]]:
    """Write a regular grid's axes. Returns the sizes of y and x, and the attributes that tie a
    variable to them.
    """
    crs, placed = system.crs, {"grid_mapping": "crs"} if system.crs else {}
    plain = system.angular and not crs.is_derived
    (across, up), about = ("lon", "lat") if plain else ("x", "y"), dict(COORDINATES)
    if crs and not plain:
        metres = system.metres or 1
        unit = (
            "degrees" if system.angular else {1.0: "m", 1e3: "km"}.get(metres, f"{metres:.12g} m")
        )
        names = ("grid_longitude", "grid_latitude") if system.angular else _PROJECTED
        about |= {a: {"standard_name": n, "units": unit} for a, n in zip("xy", names, strict=True)}
    if times is not None:
        put(file, "time", "time", times, axis="T")
    put(file, up, up, y, axis="Y", **about[up])
    put(file, across, across, x, axis="X", **about[across])
    if crs:
        with warnings.catch_warnings(action="ignore"):  # Of what only `crs_wkt` can hold.
            put(file, "crs", "", np.int32(0), **crs.to_cf())
    if crs and not plain:
        cells = system.into(System.lon_lat(), np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        for name, values in zip(("lon", "lat"), cells.T, strict=True):
            put(file, name, "y x", values.reshape(len(y), len(x)), **about[name])
        placed["coordinates"] = "lat lon"
    return {up: len(y), across: len(x)}, placed
