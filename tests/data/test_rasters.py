"""Rasters are read at the right place and time, and only there."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from gis import geotiff, netcdf, project

from parsinv.data.geography import raster
from parsinv.data.geography.raster import Raster
from parsinv.data.geography.systems import System
from parsinv.errors import InputError

DEGREES = System.lon_lat()
PLACES = np.random.default_rng(0).uniform([8, 46], [10, 47.5], (40, 2))


def plane(lon, lat, k=0):
    return 30 * lon - 20 * lat + k


def stamps(*texts):
    return np.array(texts, "datetime64[s]")


@pytest.mark.parametrize(("crs", "step"), [(32632, 2000.0), (3035, 5000.0), (4326, 0.1)])
def test_a_geotiff_in_any_crs(tmp_path, monkeypatch, crs, step):
    monkeypatch.setattr(raster, "_CELLS_AT_ONCE", 400)
    path = geotiff(tmp_path / "r.tif", plane, crs, step)
    found = Raster([path], DEGREES).at(np.r_[PLACES, [[20, 46], [np.nan, 46]]])
    np.testing.assert_allclose(found, [*plane(*PLACES.T), np.nan, np.nan], atol=2e-3)
    km = System.named("EPSG:2056", "", 1000.0)
    swiss = np.column_stack(project(2056, *PLACES.T)) / 1000
    np.testing.assert_allclose(Raster([path], km).at(swiss), plane(*PLACES.T), atol=2e-3)


def test_packing_missing_cells_and_classes(tmp_path):
    def packed(lon, lat):
        return np.where(lon > 9.5, -1, np.where(lon > 9, 40, 10)).astype(np.int16)

    path = geotiff(tmp_path / "r.tif", packed, 4326, 0.25, nodata=-1)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.5], [100]
    places, read = np.c_[[8.95, 9.05, 9.49, 9.51, 7.51, 7.49], [47] * 6], Raster([path], DEGREES)
    np.testing.assert_allclose(read.at(places), [109.5, 115.5, 120, np.nan, 105, np.nan])
    np.testing.assert_allclose(read.at(places, nearest=True)[:2], [105, 120])


def test_a_global_raster_joins_at_its_seam(tmp_path):
    lon, lat = np.arange(0, 360, 2.0), np.array([-10.0, 10])
    wave = np.sin(np.radians(lon)) * np.ones((2, 1))
    xr.Dataset({"v": (("lat", "lon"), wave)}, {"lat": lat, "lon": lon}).to_netcdf(tmp_path / "r.nc")
    x = np.array([-0.7, 359.5, 0.3, 179.5, -179.5])
    found = Raster([str(tmp_path / "r.nc")], DEGREES).at(np.c_[x, 0 * x])
    np.testing.assert_allclose(found, np.sin(np.radians(x)), atol=1e-4)


@pytest.mark.parametrize(
    ("layers", "unit", "asked", "expected"),
    [
        (
            ("2021-01-01T12", "D", 3),
            "days",
            ["2021-01-01", "2021-01-03", "2021-01-04"],
            [0, 2, np.nan],
        ),
        (
            ("2021-01-01", "6h", 10),
            "days",
            ["2021-01-01", "2021-01-02", "2021-01-03"],
            [1.5, 5.5, np.nan],
        ),
        (
            ("2021-01-01", "6h", 3),
            "hours",
            ["2021-01-01T02", "2021-01-01T12", "2021-01-01T13"],
            [1 / 3, 2, np.nan],
        ),
        (
            ("2021-01-01", "MS", 3),
            "days",
            ["2021-01-31", "2021-03-31", "2020-12-31"],
            [0, 2, np.nan],
        ),
        (
            ("2021-01-01", "D", 70),
            "months",
            ["2021-01-15", "2021-02-15", "2021-03-15"],
            [15, 44.5, np.nan],
        ),
        (
            ("2021-01-01", "8D", 3),
            "days",
            ["2021-01-03", "2021-01-17", "2021-01-18"],
            [0.25, 2, np.nan],
        ),
    ],
)
def test_the_layers_of_each_time(tmp_path, layers, unit, asked, expected):
    times = pd.date_range(layers[0], freq=layers[1], periods=layers[2])
    read = Raster([netcdf(tmp_path / "r.nc", plane, times, 0.5)], DEGREES)
    found = read.during(PLACES, np.array([7, 3, 7]), stamps(*asked), unit)
    np.testing.assert_allclose(found - plane(*PLACES[[7, 3, 7]].T), expected, atol=1e-9)


def test_times_from_bands_and_from_the_names_of_files(tmp_path):
    days, rows = ["2021-01-03", "2021-01-01", "2021-01-02"], np.zeros(3, int)
    bands = geotiff(tmp_path / "all.tif", lambda x, y: [0 * x + k for k in (3, 1, 2)], dates=days)
    files = [
        geotiff(tmp_path / f"tmin_2021010{k}.tif", lambda x, y, k=k: 0 * x + k) for k in (2, 1, 3)
    ]
    for paths in ([bands], files):
        found = Raster(paths, DEGREES).during(PLACES, rows, stamps(*sorted(days)), "days")
        np.testing.assert_allclose(found, [1, 2, 3])


def test_a_raster_larger_than_memory(tmp_path):
    """It has 640 GB of doubles, all but one tile unwritten."""
    shape = {"width": 400_000, "height": 200_000, "count": 1, "dtype": "float64"}
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(5e-6, 0, 8, 0, -1e-5, 48)}
    sparse = {
        "tiled": True,
        "blockxsize": 512,
        "blockysize": 512,
        "sparse_ok": True,
        "bigtiff": "yes",
    }
    with rasterio.open(tmp_path / "r.tif", "w", "GTiff", **shape, **place, **sparse) as file:
        file.write(np.full((1, 9, 9), 7.0), window=((99_996, 100_005), (199_996, 200_005)))
    tracemalloc.start()
    found = Raster([str(tmp_path / "r.tif")], DEGREES).at(np.r_[[[9, 47]], PLACES])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.tolist() == [7] + [0] * len(PLACES)
    assert peak < 1e8


def test_what_cannot_be_read_is_named(tmp_path):
    def refused(words, *paths, **how):
        with pytest.raises(InputError, match=words):
            Raster([str(path) for path in paths], DEGREES, **how)

    refused(r"bare\.tif: it has no CRS", geotiff(tmp_path / "bare.tif", plane, None))
    refused("band 1 of 2 has no date", geotiff(tmp_path / "rgb.tif", lambda x, y: [x, y]))
    day = netcdf(tmp_path / "a.nc", plane, pd.date_range("2021-01-01", periods=2))
    refused(
        "2021-01-02 occurs twice",
        day,
        netcdf(tmp_path / "b.nc", plane, pd.date_range("2021-01-02", periods=2)),
    )
    refused(
        "cells or units differ",
        day,
        netcdf(tmp_path / "c.nc", plane, pd.date_range("2022", periods=2), 0.2),
    )
    refused("expected pm10, and found t2m", day, variable="pm10")
    xr.load_dataset(day).expand_dims(level=[500, 850]).to_netcdf(tmp_path / "levels.nc")
    refused("also varies along level", tmp_path / "levels.nc")
    (tmp_path / "r.vrt").write_text("<VRTDataset/>")
    refused("must be NetCDF or GeoTIFF", tmp_path / "r.vrt")
