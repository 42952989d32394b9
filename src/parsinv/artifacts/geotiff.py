"""Cloud-optimised GeoTIFF copies of a grid's variables, with a band for each time."""

import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from parsinv.artifacts.netcdf import Dataset, get
from parsinv.base.arrays import Array
from parsinv.base.atomic import atomic
from parsinv.data.clock import describe
from parsinv.data.geography.systems import System, gis_library
from parsinv.errors import InputError

_KEY = "prediction.grid.format"
_MOST_BANDS, _TILE = 65_535, 256

_STORED = {"tiled": True, "interleave": "band", "compress": "deflate", "zlevel": 1, "predictor": 3}
"""By band, or a reader of one day would unpack them all."""


def check(x: Array, y: Array, system: System, bands: int) -> None:
    gis_library("rasterio", _KEY)
    if system.crs is None:
        raise InputError(f"{_KEY}: a GeoTIFF needs the CRS of x and y. Set data.crs.")
    if any(len(a) < 2 or np.ptp(np.diff(a)) > 0.01 * np.diff(a).min() for a in (x, y)):
        raise InputError(
            f"{_KEY}: a GeoTIFF needs two or more evenly spaced cells each way. Set a step."
        )
    if bands > _MOST_BANDS:
        raise InputError(
            f"{_KEY}: a GeoTIFF holds {_MOST_BANDS:,} bands, not {bands:,}. List fewer times."
        )


def write(path: Path, file: Dataset, name: str, system: System) -> None:
    """The variable `name` of the NetCDF `file`, in single precision. One band is held at a time."""
    rasterio, variable = gis_library("rasterio", _KEY), file[name]
    *leading, y, x = (get(file, dimension) for dimension in variable.dimensions)
    check(x, y, system, count := int(np.prod([len(axis) for axis in leading])))
    x, y = system.scale * x, system.scale * y
    across, up = np.ptp(x) / (len(x) - 1), np.ptp(y) / (len(y) - 1)
    shape: dict[str, Any] = {"width": len(x), "height": len(y), "count": count, "dtype": "float32"}
    shape |= {"crs": system.crs.to_wkt(), "nodata": np.nan}
    shape["transform"] = rasterio.Affine(across, 0, x[0] - across / 2, 0, -up, y[-1] + up / 2)
    options = _STORED | {"blockxsize": _TILE, "blockysize": _TILE, "bigtiff": "if_safer"}
    labels = [*variable.dimensions[:-3], "time"]
    with (
        atomic(path) as partial,
        tempfile.TemporaryDirectory(dir=path.parent) as work,
        rasterio.Env(GDAL_CACHEMAX=64 << 20),
    ):
        plain = Path(work, "plain.tif").absolute()
        with rasterio.open(plain, "w", "GTiff", **shape, **options) as tiff:
            tiff.update_tags(variable=name, long_name=variable.long_name)
            tiff.units = [getattr(variable, "units", "")] * count
            for band, place in enumerate(product(*(range(len(axis)) for axis in leading)), 1):
                tiff.write(variable[place][::-1].astype(np.float32), band)
                tags = {
                    n: describe(axis[k]) for n, axis, k in zip(labels, leading, place, strict=True)
                }
                tiff.update_tags(band, **tags)
                tiff.set_band_description(
                    band, ", ".join([tags.pop("time"), *map(" ".join, tags.items())])
                )
            halvings = int(np.ceil(np.log2(max(len(x), len(y)) / (2 * _TILE))))
            if halvings > 0:
                tiff.build_overviews(
                    [2**k for k in range(1, halvings + 1)], rasterio.enums.Resampling.average
                )
        gis_library("rasterio.shutil", _KEY).copy(
            plain, partial.absolute(), driver="GTiff", copy_src_overviews=True, **options
        )
