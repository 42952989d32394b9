"""Heights from a NetCDF raster."""

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from parsinv.base.arrays import Array
from parsinv.data.frame import wrap
from parsinv.errors import InputError

_AXES = (("lon", "longitude", "x"), ("lat", "latitude", "y"))
_METRES = ("", "m", "meter", "meters", "metre", "metres")


def read_heights(path: str, x: Array, y: Array, geographic: bool) -> Array:
    """Bilinear values on the grid (y, x), in metres; NaN beyond the raster."""
    try:
        dataset = xr.open_dataset(path, engine="netcdf4", decode_times=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the elevation raster must be NetCDF ({error}).") from error
    with dataset:
        axes = [
            next((str(n) for n in dataset.coords if str(n).lower() in names), "") for names in _AXES
        ]
        layers = [
            v.squeeze() for v in dataset.data_vars.values() if set(v.squeeze().dims) == set(axes)
        ]
        layers = [
            v for v in layers if len(layers) == 1 or str(v.name).lower() in ("elevation", "z")
        ]
        if len(layers) != 1:
            raise InputError(
                f"{path}: expected one variable, or one called elevation, on the coordinates "
                f"{'lon and lat' if geographic else 'x and y'}."
            )
        layer = layers[0].transpose(*axes[::-1])
        if (units := str(layer.attrs.get("units", ""))).lower() not in _METRES:
            raise InputError(f"{path}: {layer.name} is in {units}. Convert it to metres.")
        across, up = (layer[axis].values.astype(float) for axis in axes)
        across = wrap(across, x.mean()) if geographic else across
        rows, columns = _around(up, y), _around(across, x)
        heights = layer[np.sort(rows), np.sort(columns)].values.astype(float)
    heights = heights[np.ix_(rows.argsort().argsort(), columns.argsort().argsort())]
    interpolate = RegularGridInterpolator((up[rows], across[columns]), heights, bounds_error=False)
    return interpolate(tuple(np.meshgrid(y, x, indexing="ij")))


def _around(axis: Array, wanted: Array) -> Array:
    """The places on `axis` of the neighbours of `wanted`, by rising coordinate."""
    values, places = np.unique(axis, return_index=True)
    above = np.searchsorted(values, wanted).clip(1, len(values) - 1)
    return places[np.union1d(above - 1, above)]
