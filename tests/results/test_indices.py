"""Indices: their definitions against xclim's, and their distribution against plain samples."""

import json
import warnings
from importlib.util import find_spec

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from artifacts.test_conventions import cf_findings
from gis import network, polygons, project, sections, study
from helpers import command, load, on_ranks, require

import parsinv
from parsinv.artifacts import geotiff
from parsinv.data.clock import Clock
from parsinv.data.geography.systems import System
from parsinv.results.indices.periods import periods_of
from parsinv.results.indices.statistics import Running, described
from parsinv.study import parse_study
from parsinv.study.indices import KNOWN, Index

PLACES = pd.DataFrame({"lon": [8.5, 9.0, 9.7], "lat": [46.4, 47.2, 46.8]})

FUNCTIONS = {
    "tropical_nights": "tn_days_above",
    "first_day_tn_below": "first_day_temperature_below",
    "maximum_consecutive_frost_days": "consecutive_frost_days",
}
"""Where xclim has the index under another name."""


def ours(index, days, values):
    index, times = index.spelled_out, days.values.astype("datetime64[s]")
    periods, found = periods_of(index, times, times, Clock("days", str(times[0]))), []
    for number in range(len(periods.bounds)):
        running = Running(index, values.shape[1:])
        for step in np.flatnonzero(periods.number == number):
            running.add(values[step], np.ones(values.shape[1], bool), periods.day[step])
        found.append(running.result()[0])
    return periods.bounds[:, 0], np.array(found)


@pytest.mark.slow
def test_every_known_index_is_that_of_xclim():
    """Values are whole, so many equal a threshold. Some places never have frost."""
    import xclim

    rng, days = np.random.default_rng(0), pd.date_range("2010-03-05", "2013-08-20")
    season = 12 - 14 * np.cos(2 * np.pi * days.day_of_year.values / 365)[:, None, None]
    warmth = np.round(season + np.c_[[0, 25, -12]] + rng.normal(0, 4, (len(days), 3, 2)))
    rain = np.round(rng.gamma(0.4, 4, warmth.shape))
    cases = [Index(name=name) for name in KNOWN]
    cases += [Index(name="frost_days", by=by, below=-2) for by in ("month", "season")]
    for index in cases:
        wet, rule = KNOWN[index.name].element == "PRCP", index.spelled_out
        values = rain if wet else warmth
        data = xr.DataArray(
            values,
            {"time": days},
            ("time", "place", "sample"),
            attrs={"units": "mm/d" if wet else "degC"},
        )
        options = {"month": {"freq": "MS"}, "season": {"freq": "QS-DEC"}}.get(index.by, {})
        options |= {"thresh": f"{index.below} degC"} if index.below else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            name = FUNCTIONS.get(index.name, index.name)
            function = getattr(xclim.compute, name, None) or getattr(xclim.indicators.atmos, name)
            theirs = function(data, **options).transpose("time", ...)
        if isinstance(theirs, xr.Dataset):
            (theirs,) = theirs.values()
        starts, found = ours(index, days, values.astype(np.float32))
        assert len(starts) >= {"year": 2, "month": 40, "season": 12}[rule.by], index.name
        np.testing.assert_allclose(
            found, theirs.sel(time=starts, method="ffill"), 1e-5, 1e-4, err_msg=index.name
        )


def test_only_whole_periods_count_and_days_run_on_past_new_year():
    days = pd.date_range("2019-12-15", "2021-03-10")
    values = np.where(days == "2021-01-04", -1.0, 1.0)[:, None, None]
    starts, found = ours(
        Index(name="a", statistic="first", below=0, start="10-01", end="02-28"), days, values
    )
    assert (starts.astype(str).tolist(), found.item()) == (["2020-10-01T00:00:00"], 370)
    assert len(ours(Index(name="a", statistic="mean", by="season"), days, values)[0]) == 4
    with pytest.raises(parsinv.InputError, match="2019-12-15 to 2020-12-13 holds no whole year"):
        ours(Index(name="frost_days"), days[:365], values)


def test_the_limits_are_numpys_quantiles_of_the_draws_that_exist():
    draws = np.random.default_rng(0).normal(size=(3, 50))
    draws[1, ::2] = draws[2] = np.nan
    found = described(draws, 0.8)
    for row, own in enumerate((draws[0], draws[1, 1::2])):
        limits = np.quantile(own, [0.1, 0.9], method="median_unbiased")
        np.testing.assert_allclose(
            found[:, row], [own.mean(), own.std(ddof=1), *limits, len(own) / 50], 1e-5
        )
    np.testing.assert_array_equal(found[:, 2], [np.nan] * 4 + [0])


@pytest.mark.parametrize(
    ("indices", "words"),
    [
        (["frost"], "needs a statistic. Known names: frost_days"),
        ([{"name": "a", "statistic": "count"}], "needs one of below"),
        ([{"name": "a", "statistic": "mean", "above": 3}], "takes no threshold"),
        ([{"name": "../a", "statistic": "mean"}], "letters, digits"),
        ([{"name": "tn_min", "start": "13-01"}], "a month and a day"),
        (["tn_min", "tn_min"], "share the name"),
    ],
)
def test_mistakes_in_a_study(indices, words):
    settings = {"name": "a", "data": {"source": "simulated"}, "prediction": {"grid": {}}}
    with pytest.raises(parsinv.InputError, match=words):
        parse_study(settings | {"indices": indices}, "study")


CASES = {
    "lasting": {"terms": ["site", "surface"]},
    "noise": {"terms": ["site", "surface"], "noise": ["site", "surface"]},
    "censored": {"family": "censored"},
}


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[pytest.mark.slow] * (c != "lasting")) for c in CASES]
)
def test_indices_are_those_of_plain_samples(case):
    """`sample` is tested against the dense posterior. The last place is a fitted site."""
    table, settings = network(31), sections(**CASES[case])
    if case == "censored":
        table["value"] = table.value.clip(0) ** 2
    fit, days = parsinv.fit(table, **settings), pd.date_range("2021-01-01", "2021-01-31")
    places = pd.concat([PLACES, table[["site", "lon", "lat"]][:1]], ignore_index=True)
    targets, count = places.merge(pd.DataFrame({"time": days}), "cross"), 600
    asked = [
        {"name": "cold", "statistic": "count", "below": 0.5},
        {"name": "peak", "statistic": "max"},
        {"name": "observed", "statistic": "mean", "of": "observations"},
        {"name": "level", "statistic": "mean"},
    ]
    found = fit.indices([index | {"by": "month"} for index in asked], places, samples=count)
    seen, expected = (
        fit.sample(targets, count, seed=1, observations=new).values.reshape(count, len(places), -1)
        for new in (True, False)
    )
    plain = {
        "cold": (seen < 0.5).sum(2),
        "peak": seen.max(2),
        "observed": seen.mean(2),
        "level": expected.mean(2),
    }
    for name, draws in plain.items():
        mean, sd = draws.mean(axis=0), draws.std(axis=0)
        assert (abs(found[f"{name}_mean"][0] - mean) < 0.25 * sd).all(), name
        np.testing.assert_allclose(
            found[f"{name}_sd"][0], sd, rtol=0.25 if name == "peak" else 0.15, err_msg=name
        )
    if case != "censored":
        exact = fit.predict(targets)["mean"].values.reshape(len(places), -1).mean(axis=1)
        np.testing.assert_allclose(found.level_mean[0], exact, atol=1e-4)


@pytest.fixture(scope="module")
def delivered(tmp_path_factory):
    root = tmp_path_factory.mktemp("delivered")
    shapes = {"=west": shapely.box(8.1, 46.2, 9, 47.3), "east": shapely.box(9, 46.2, 9.8, 47)}
    polygons(root / "areas.shp", shapes, 32632)
    grid = {
        "crs": "EPSG:32632",
        "step": 4000,
        "clip": "areas.shp",
        "times": "all",
        "format": "geotiff",
    }
    settings = study(
        root, network(62), prediction={"grid": grid, "quantiles": [0.1, 0.9], "samples": 50}
    )
    settings["indices"] = [
        {"name": "frost_days", "by": "month"},
        {"name": "last", "statistic": "last", "below": -4, "by": "all"},
    ]
    settings["summaries"] = {
        "regions": [{"file": "areas.shp", "name": "NAME"}],
        "by": "day",
        "samples": 20,
    }
    (root / "study.yaml").write_text(json.dumps(settings))
    command("parsinv", "run", "study.yaml", "--cores", 2, cwd=root)
    return root, root / "results" / "gis", settings, shapes


@pytest.mark.slow
def test_gdal_reads_the_place_the_time_the_units_and_the_missing_value(delivered):
    _, folder, _, _ = delivered
    fit, grid = parsinv.Fit(folder), load(folder, "grid")
    for path in ("grid.tif", "netcdf:grid.nc:mean"):
        with rasterio.open(path.replace("grid.", f"{folder}/grid.")) as file:
            assert (file.crs.to_epsg(), file.res, file.count) == (32632, (4000, 4000), 62)
            assert np.isnan(file.nodata)
            assert file.tags(9).get("units", file.units[8]) == "degC"
            row, column = file.index(*project(32632, 8.6, 46.9))
            lon, lat = project(32632, *file.xy(row, column), back=True)
            exact = fit.predict(pd.DataFrame({"lon": [lon], "lat": lat, "time": "2021-01-09"}))
            assert file.read(9)[row, column] == pytest.approx(exact["mean"].item(), abs=1e-5)
            assert file.read(9, masked=True).mask[file.index(*project(32632, 9.6, 47.2))]
    with rasterio.open(folder / "grid.tif") as file:
        assert (file.descriptions[8], file.tags(9)["time"]) == ("2021-01-09",) * 2
    with rasterio.open(folder / "grid_observation_quantile.tif") as file:
        assert file.descriptions[62] == "2021-01-01, quantile 0.9"
        np.testing.assert_allclose(file.read(63)[::-1], grid.observation_quantile[1, 0], 1e-6)
    with rasterio.open(folder / "indices" / "frost_days_upper.tif") as file:
        assert (file.descriptions, file.units) == (("2021-01-01", "2021-02-01"), ("d", "d"))
        np.testing.assert_array_equal(
            file.read()[:, ::-1], load(folder, "indices").frost_days_upper
        )


@pytest.mark.slow
def test_the_files_follow_cf(delivered):
    require(find_spec("compliance_checker"), "compliance-checker has no wheels for this machine")
    assert [
        x
        for name in ("grid", "indices", "summaries")
        for x in cf_findings(delivered[1] / f"{name}.nc")
    ] == []


@pytest.mark.slow
def test_a_large_geotiff_is_cloud_optimised(tmp_path):
    """It is tiled and has overviews, and all its directories come before the first tile."""
    axes = {"time": [1.0, 2], "lat": np.arange(40) / 10, "lon": np.arange(1100) / 10}
    values = np.random.default_rng(0).normal(size=(2, 40, 1100))
    xr.Dataset({"v": (list(axes), values, {"long_name": "v"})}, axes).to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        geotiff.write(tmp_path / "a.tif", file, "v", System.lon_lat())
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.block_shapes[0], file.overviews(2)) == ((256, 256), [2, 4])
        directories, tiles = (
            [int(file.get_tag_item(item, "TIFF", 1, level)) for level in (None, 0, 1)]
            for item in ("IFD_OFFSET", "BLOCK_OFFSET_0_0")
        )
    assert max(directories) < tiles[2] < tiles[1] < tiles[0]


@pytest.mark.slow
def test_regions_agree_with_their_cells_and_names_stay_text(delivered):
    """The cells share their noise, so their mean keeps a Monte Carlo error of 0.3 days."""
    _, folder, _, shapes = delivered
    found, table = load(folder, "indices"), pd.read_csv(folder / "indices.csv")
    for name, shape in shapes.items():
        cells = found.frost_days_mean.where(
            shapely.contains_xy(shape, found.lon.values, found.lat.values)
        )
        np.testing.assert_allclose(
            found.frost_days_region_mean.sel(region=name), cells.mean(["x", "y"]), atol=0.6
        )
    assert table.region[0] == pd.read_csv(folder / "summaries.csv").region[0] == "'=west"
    assert table["mean"][1] == pytest.approx(found.frost_days_region_mean[1, 0].item())
    assert "last: last day below -4 °C" in (folder / "report.html").read_text("utf-8")
    assert not list(folder.glob(".*"))


@pytest.mark.slow
def test_ranks_do_not_change_indices_or_the_grid(delivered):
    root, folder, settings, _ = delivered
    for stage, ranks in (("indices", 3), ("grid", 1)):
        before = load(folder, stage)
        on_ranks(ranks, stage, settings, root)
        name = {"indices": "frost_days_mean", "grid": "sd"}[stage]
        np.testing.assert_allclose(
            load(folder, stage)[name], before[name], atol=0.05 * (ranks > 1) + 1e-9
        )
