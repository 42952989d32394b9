"""One file of a raster, NetCDF or GeoTIFF: where its cells are, and how to read a window."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from parsinv.base.arrays import Array
from parsinv.base.hdf5 import open_netcdf
from parsinv.data.conventions import ROLES, dates, is_time, marked, points_down, valid_values
from parsinv.data.geography.lengths import in_metres
from parsinv.data.geography.systems import System, gis_library
from parsinv.errors import InputError

Window = Callable[[slice, slice, slice], Array]
"""Reads (layer, row, column), with NaN for what is missing."""

_AXES = (("lon", "longitude", "x"), ("lat", "latitude", "y"))
_WKT = {"crs_wkt", "spatial_ref"}
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_DATE = re.compile(r"(?<!\d)(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)(?:[T ](\d\d:\d\d))?(?!\d)")


@dataclass(frozen=True)
class RasterFile:
    """`across` and `up` are the cells' centres, and `times` has one entry for each layer, if they
    are known. `variable` is None in a GeoTIFF. Values that point `down` are depths.
    """

    path: str
    variable: str | None
    system: System
    across: Array
    up: Array
    times: Array | None
    units: str
    down: bool = False
    dimensions: tuple[str, ...] = ()

    @contextmanager
    def opened(self) -> Iterator[Window]:
        if self.variable is None:
            with _geotiff(self.path) as file:
                yield lambda *window: _read_bands(file, *window)
            return
        with _netcdf(self.path) as dataset:
            whole = dataset[self.variable].variable
            whole = whole.isel(dict.fromkeys(set(whole.dims) - set(self.dimensions), 0))

            def read(*window: slice) -> Array:
                part = whole.isel(dict(zip(self.dimensions[::-1], window[::-1], strict=False)))
                order = part.get_axis_num(self.dimensions)
                return np.array(valid_values(part).transpose(order), float, ndmin=3)

            yield read


def raster_file(path: str, variable: str | None, usual: str = "") -> RasterFile:
    """Without a `variable`, NetCDF must have only one, or one with the `usual` name, or
    any if that is *.
    """
    with open(path, "rb") as file:
        is_tiff = file.read(4) in _TIFF
    return _from_geotiff(path) if is_tiff else _from_netcdf(path, variable, usual)


@contextmanager
def _geotiff(path: str) -> Iterator[Any]:
    rasterio = gis_library("rasterio", path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(Path(path).absolute(), driver="GTiff") as file:
                yield file
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"{path}: this GeoTIFF cannot be read ({error}). Save it again."
        ) from error


def _read_bands(file: Any, bands: slice, rows: slice, columns: slice) -> Array:
    window = (rows.start, rows.stop), (columns.start, columns.stop)
    values = file.read(file.indexes[bands], window=window, masked=True).astype(float)
    scale, offset = (np.array(x[bands])[:, None, None] for x in (file.scales, file.offsets))
    return values.filled(np.nan) * scale + offset


def _from_geotiff(path: str) -> RasterFile:
    with _geotiff(path) as file:
        shift = file.transform
        if shift.is_identity or shift.b or shift.d:
            fault = "has no coordinates" if shift.is_identity else "is turned"
            raise InputError(f"{path}: this TIFF {fault}. Give it a plain grid, with gdalwarp.")
        times = [_date_in(text or "") for text in file.descriptions]
        if file.count == 1 and times[0] is None:
            times = [_date_in(Path(path).name)]
        if file.count > 1 and None in times:
            raise InputError(
                f"{path}: band {times.index(None) + 1} of {file.count} has no date. Describe each "
                "band by its date, as in 2012-03-20, or save the one that you want alone."
            )
        return RasterFile(
            path,
            None,
            System.named(file.crs.to_wkt(), path) if file.crs else System(),
            shift.c + shift.a * np.arange(0.5, file.width),
            shift.f + shift.e * np.arange(0.5, file.height),
            None if None in times else np.array(times),
            file.units[0] or "",
        )


def _date_in(text: str) -> np.datetime64 | None:
    if (found := _DATE.search(text)) is None:
        return None
    try:
        return np.datetime64("{}-{}-{}T{}".format(*found.groups("00:00")), "s")
    except ValueError:
        return None


def _netcdf(path: str) -> xr.Dataset:
    try:
        store = xr.backends.NetCDF4DataStore(open_netcdf(path))
        return xr.open_dataset(store, decode_times=False, decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: a raster must be NetCDF or GeoTIFF ({error}).") from error


def _from_netcdf(path: str, variable: str | None, usual: str) -> RasterFile:
    with _netcdf(path) as dataset:
        layer, (x, y) = _layer(dataset, path, variable, usual)
        long = [str(name) for name in layer.dims if name not in (x, y) and layer.sizes[name] > 1]
        clocks = [n for n, c in layer.coords.items() if n not in (x, y) and is_time(c.variable)]
        clock = next((n for n in (*long, *clocks) if n in clocks or n == "time"), None)
        if others := [name for name in long if name != clock]:
            raise InputError(
                f"{path}: {layer.name} also varies along {others[0]}, which is not known as a "
                "time. Save one level of it, or give it units such as days since 2012-01-01."
            )
        times = None if clock is None else layer[clock].values.astype(float).ravel()
        if clock in clocks:
            times = dates(layer[clock].variable, f"{path}: {clock}").astype("datetime64[s]").ravel()
        return RasterFile(
            path,
            str(layer.name),
            _system(dataset, layer, x, path),
            layer[x].values.astype(float),
            layer[y].values.astype(float),
            times,
            str(layer.attrs.get("units", "")),
            points_down(layer),
            (*long, y, x),
        )


def _layer(
    dataset: xr.Dataset, path: str, variable: str | None, usual: str
) -> tuple[xr.DataArray, list[str]]:
    """The variable, and the names of its x and y."""
    lines = {name: line for name, line in dataset.coords.items() if line.dims == (name,)}
    axes = [
        next((str(name) for name in lines if str(name).lower() in names), None)
        or marked(lines, ROLES[names[0]])
        or marked(lines, ROLES[names[-1]])
        or ""
        for names in _AXES
    ]
    layers = {str(name): v for name, v in dataset.data_vars.items() if set(axes) <= set(v.dims)}
    names = [variable] if variable else [usual, *["z"] * (usual == "elevation")]
    found = [v for name, v in layers.items() if name in names or name.lower() in names]
    if not variable and (len(layers) == 1 or usual == "*"):
        found = list(layers.values())[:1]
    if not layers:
        raise InputError(
            f"{path}: expected one variable on the coordinates lon and lat, or x and y. Resample "
            "it to such a grid."
        )
    if len(found) != 1:
        wanted = variable or f"one variable{f', or one called {usual}' * bool(usual)}"
        raise InputError(
            f"{path}: expected {wanted}, and found {', '.join(layers)}. Save one alone or, in "
            "data.rasters, write {file: …, variable: …}."
        )
    return found[0], axes


def _system(dataset: xr.Dataset, layer: xr.DataArray, x: str, path: str) -> System:
    """That of the layer's grid mapping, else of the file's only one."""
    if marked({x: layer[x]}, ROLES["lon"]):
        return System.lon_lat()
    marks, unit = {"grid_mapping_name", *_WKT}, in_metres(layer[x].attrs.get("units"))
    mappings = {str(n): v.attrs for n, v in dataset.variables.items() if marks & set(v.attrs)}
    named = [
        name for name in str(layer.attrs.get("grid_mapping")).split(":")[:1] if name in mappings
    ]
    if len(named := named or list(mappings)) != 1:
        return System.lon_lat() if x.lower() in _AXES[0][:2] and not unit else System(None, unit)
    import pyproj

    mapping = dict(mappings[named[0]])
    # CF gives these in the unit of the coordinates, and pyproj takes them for metres.
    for key in {"false_easting", "false_northing"} & set(mapping):
        mapping[key] = mapping[key] * (unit or 1)
    try:
        return System.named(pyproj.CRS.from_cf(mapping), path, unit)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(
            f"{path}: the grid mapping {named[0]} cannot be read ({error}). Give it a crs_wkt."
        ) from error
