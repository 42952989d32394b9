"""The names and labels of places, in every file that has them."""

from typing import Any

from parsinv.base.arrays import Array

COORDINATES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "x": {"long_name": "x, in the data's units"},
    "y": {"long_name": "y, in the data's units"},
}


def coordinates(dimension: str, values: Array, geographic: bool) -> dict[str, tuple[Any, ...]]:
    """lon and lat, or x and y, as xarray takes them."""
    names = ("lon", "lat") if geographic else ("x", "y")
    return {
        name: (dimension, column, COORDINATES[name])
        for name, column in zip(names, values.T, strict=True)
    }
