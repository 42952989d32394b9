"""The names and labels of places, in every file that has them."""

from typing import Any

import numpy as np

from parsinv.artifacts.netcdf import Dataset, put
from parsinv.base.arrays import Array

COORDINATES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "x": {"long_name": "x, in the data's units"},
    "y": {"long_name": "y, in the data's units"},
}
ELEVATION = {"standard_name": "surface_altitude", "units": "m"}


def coordinates(dimension: str, values: Array, geographic: bool) -> dict[str, tuple[Any, ...]]:
    """lon and lat, or x and y, as xarray takes them."""
    names = ("lon", "lat") if geographic else ("x", "y")
    return {
        name: (dimension, column, COORDINATES[name])
        for name, column in zip(names, values.T, strict=True)
    }


def put_axes(
    file: Dataset, times: Array, x: Array, y: Array, geographic: bool
) -> tuple[str, str, str]:
    """Write a regular grid's axes. Returns the names of x, of y and of the grid mapping, if any."""
    across, up = ("lon", "lat") if geographic else ("x", "y")
    put(file, "time", "time", times, axis="T")
    put(file, up, up, y, axis="Y", **COORDINATES[up])
    put(file, across, across, x, axis="X", **COORDINATES[across])
    if geographic:
        import pyproj

        put(file, "crs", "", np.int32(0), **pyproj.CRS("EPSG:4326").to_cf())
    return across, up, "crs" if geographic else ""
