"""NetCDF tables and rasters are read as the CF conventions define them."""

from functools import partial

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import parsinv
from parsinv import InputError
from parsinv.data.geography import raster
from parsinv.data.geography.heights import ground_heights, raster_heights
from parsinv.data.geography.systems import System, system_of
from parsinv.data.tables.table import observations_from, read_tables
from parsinv.data.tables.tabular import from_table
from parsinv.study.sources import Table

PLACES = np.array([[7.2, 46.1], [8.0, 46.6], [8.9, 47.0]])


def series(path, stored, kind="f4", times=(0, 1, 2, 3), time=(), **attributes):
    """One station, whose coordinates and time are marked by their units alone."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("n", len(times))
        for name, units in (("a", "degreesE"), ("b", "degreeN")):
            file.createVariable(name, "f8").units = units
            file[name][...] = 8
        file.createVariable("t", "f8", "n")[:] = times
        file["t"].setncatts({"units": "days since 2021-02-27", **dict(time)})
        file.createVariable("v", kind, "n")[: len(stored)] = stored
        file["v"].setncatts({"units": "K", **attributes})
    return read_tables(Table(source="table", files=[path]), [])


def from_python(table, covariates=(), **keys):
    reader = partial(from_table, table, "the table")
    return observations_from([reader], Table(source="table", **keys), covariates)


@pytest.mark.parametrize(
    ("kind", "stored", "attributes", "expected"),
    [
        ("i2", [10, 51, 50], {"valid_range": np.int16([10, 50]), "scale_factor": 0.1}, [1, 5]),
        ("i2", [10, 51, 50], {"valid_range": np.float32([1, 5]), "scale_factor": 0.1}, [1, 5]),
        ("i2", [10, 9, 50], {"valid_min": np.int16(10), "scale_factor": -1.0}, [-10, -50]),
        ("f4", [0.1, 0.2, 0.05], {"valid_max": 0.1}, [0.1, 0.05]),
        ("i4", [1, 2, 3], {"add_offset": 0.5}, [1.5, 2.5, 3.5]),
        ("i1", [1, -56, -55], {"_Unsigned": "true", "valid_max": np.int8(-56)}, [1, 200]),
        ("i1", [1, 2, 3], {}, [1, 2, 3, -127]),
    ],
)
def test_invalid_and_unwritten_values_are_missing(tmp_path, kind, stored, attributes, expected):
    if "_Unsigned" in attributes:
        stored = [*stored, -1]
    from_file = series(tmp_path / "s.nc", stored, kind, **attributes)
    for data in (from_file, from_python(xr.load_dataset(tmp_path / "s.nc"))):
        np.testing.assert_allclose(data.value, expected, rtol=1e-6)


def test_a_range_is_reported_and_does_not_outlive_arithmetic(tmp_path, caplog):
    series(tmp_path / "s.nc", [280, 290, 999], valid_range=np.float32([200, 350]))
    assert "outside its valid range are missing: 1, such as 999" in caplog.text
    dataset = xr.load_dataset(tmp_path / "s.nc").isel(n=[0, 1])
    dataset["v"] = (dataset.v - 273).assign_attrs(dataset.v.attrs)
    assert from_python(dataset).value.tolist() == [7, 17]


@pytest.mark.parametrize(
    ("times", "time", "expected"),
    [
        ([0, 1, 14], {"units": "months since 2000-1-1"}, "2000-01-01 2000-02-01 2001-03-01"),
        ([0, 1, 2], {"units": "months since 2001-01-31"}, "2001-01-31 2001-02-28 2001-03-31"),
        (
            [0.5, 1.5],
            {"units": "months since 1960-1-1", "calendar": "360"},
            "1960-01-16 1960-02-16",
        ),
        ([0, 3], {"units": "years since 1990-07-01"}, "1990-07-01 1993-07-01"),
        ([0, 0.2], {"units": "months since 2000-01-01"}, "2000-01-01 2000-01-07T02:05:49"),
        ([1, 2, 3, 4], {"calendar": "360_day"}, "2021-02-28 2021-03-01"),
        ([0, 1], {"units": "days since 2020-02-28", "calendar": "noleap"}, "2020-02-28 2020-03-01"),
        ([0, 1, 9.969209968386869e36], {}, "2021-02-27 2021-02-28"),
    ],
)
def test_calendars_and_long_units(tmp_path, caplog, times, time, expected):
    data = series(tmp_path / "s.nc", np.arange(len(times)), times=times, time=time)
    np.testing.assert_array_equal(data.times[data.time_index], np.array(expected.split(), "M8[s]"))
    if time.get("calendar") == "360_day":
        assert "only the calendar 360_day has, such as 2021-02-29" in caplog.text
        assert from_python(xr.load_dataset(tmp_path / "s.nc")).value.tolist() == [0, 3]


def slope(lon, lat):
    return 1000 + 300 * (lon - 8) - 200 * (lat - 46)


def write_raster(path, crs, unit=1.0, units="m", mapping=None, up=1.0, **attributes):
    """`slope` on a lattice about the places. Its coordinates count `unit`s of the CRS's own."""
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    x, y = (np.linspace(v.min() - np.ptp(v), v.max() + np.ptp(v), 90) for v in project(*PLACES.T))
    heights = slope(*project(*np.meshgrid(x, y[::-1]), direction="INVERSE")) / up
    dataset = xr.Dataset(
        {"h": (("j", "i"), heights, attributes)},
        {
            "i": ("i", x / unit, {"units": units, "axis": "X"}),
            "j": ("j", y[::-1] / unit, {"units": units, "axis": "Y"}),
        },
    )
    if mapping:
        dataset["crs"], dataset.h.attrs["grid_mapping"] = ((), 0, mapping), "crs"
    dataset.to_netcdf(path)
    return str(path)


UTM = pyproj.CRS(32632)
IN_KM = {k: v for k, v in UTM.to_cf().items() if k != "crs_wkt"} | {"false_easting": 500.0}
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_longitude": -162.0,
    "grid_north_pole_latitude": 39.25,
}


@pytest.mark.parametrize(
    "form",
    [
        {"crs": UTM, "mapping": UTM.to_cf()},
        {"crs": UTM, "mapping": {"spatial_ref": UTM.to_wkt()}, "unit": 1000, "units": "km"},
        {"crs": UTM, "mapping": IN_KM, "unit": 1000, "units": "kilometers"},
        {"crs": pyproj.CRS.from_cf(ROTATED), "mapping": ROTATED, "units": "degrees"},
        {"crs": 4326, "units": "degrees", "up": -1, "positive": "Down"},
    ],
)
def test_a_raster_is_placed_by_its_own_projection(tmp_path, monkeypatch, form):
    monkeypatch.setattr(raster, "_CELLS_AT_ONCE", 8)
    path = write_raster(tmp_path / "r.nc", **form)
    found = raster_heights(path, np.vstack([PLACES, [20, 46]]), System.lon_lat())
    np.testing.assert_allclose(found, [*slope(*PLACES.T), np.nan], atol=0.1)


def test_a_raster_without_its_projection_is_refused(tmp_path):
    with pytest.raises(InputError, match="not degrees, and it names no projection"):
        raster_heights(write_raster(tmp_path / "r.nc", UTM), PLACES, System.lon_lat())


def test_invalid_heights_are_not_interpolated(tmp_path):
    path = write_raster(tmp_path / "r.nc", 4326, units="degrees", valid_max=1000.0)
    np.testing.assert_allclose(raster_heights(path, PLACES, System.lon_lat()), [740, 880, np.nan])


def stations(places, names, units, heights):
    columns = {name: ("n", v, {"units": units}) for name, v in zip(names, places.T, strict=True)}
    values = {"value": (("time", "n"), [[1.0, 2, 4], [2, 3, 6]]), "elevation": ("n", *heights)}
    return xr.Dataset(columns | values, {"time": [1, 2]})


def test_the_ground_comes_in_the_units_of_the_data(tmp_path, caplog):
    path = write_raster(tmp_path / "r.nc", UTM, mapping=UTM.to_cf())
    km = np.column_stack(pyproj.Proj(UTM)(*PLACES.T)) / 1000
    feet = slope(*PLACES.T) / 0.3048
    planar = stations(km, "xy", "km", (feet, {"units": "feet"}))
    data = from_python(planar, ["elevation"], columns={"x": "x", "y": "y"})
    np.testing.assert_allclose(
        ground_heights(data, system_of(data, None), km, path), feet, atol=0.3
    )
    assert not caplog.text
    data = from_python(stations(PLACES, ["lon", "lat"], "degrees", (feet,)), ["elevation"])
    ground_heights(data, System.lon_lat(), PLACES, path)
    assert "3.3 times the ground's height in metres" in caplog.text
    planar.y.attrs["units"] = "m"
    with pytest.raises(InputError, match="the units of x and y differ"):
        from_python(planar, columns={"x": "x", "y": "y"})


@pytest.mark.slow
def test_feet_and_metres_give_the_same_grid_and_predictions(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(PLACES[0], PLACES[2], (30, 2)), columns=["lon", "lat"])
    table = table.assign(time=[1, 2] * 15, elevation=slope(table.lon, table.lat))
    metres = table.assign(value=rng.normal(20 - table.elevation / 100, 0.1)).to_xarray()
    metres.elevation.attrs["units"] = "m"
    feet = metres.assign(elevation=(metres.elevation / 0.3048).assign_attrs(units="ft"))
    path = write_raster(tmp_path / "r.nc", UTM, mapping=UTM.to_cf())
    fixed = {"range_space": 80, "range_time": 2, "sigma": 0.1, "noise_sd": 0.1}
    model = {"covariates": ["elevation"], "fixed": fixed}
    fits = [parsinv.fit(data, mesh={"nodes": 40}, model=model) for data in (metres, feet)]
    first, second = (fit.grid(elevation=path, step=0.3) for fit in fits)
    for name in ("mean", "elevation"):
        np.testing.assert_allclose(second[name], first[name], atol=0.05)
    np.testing.assert_allclose(*(fit.predict(metres)["mean"] for fit in fits), atol=0.05)
