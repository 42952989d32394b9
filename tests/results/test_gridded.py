"""Covariates from rasters, from the fit to the grid."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from gis import BOX, geotiff, netcdf, network, polygons, project, sections, study
from helpers import command, load, run_stages
from scipy.spatial.distance import cdist
from scipy.special import k1

import parsinv
from parsinv.study import load_study
from parsinv.workflow.outdated import Audit

DAYS = pd.date_range("2021-01-01", periods=12)


def height(lon, lat):
    return 400 * (lon - 7) + 300 * (lat - 46)


def model_output(lon, lat, k):
    return np.sin(k) * (lon - 9) + np.cos(2 * k) * (lat - 47) + k % 3


def cover(lon, lat):
    return np.where(lon > 9, 42, 11).astype(np.uint8)


def rasters(folder, days=DAYS):
    return {
        "elevation": geotiff(folder / "dem.tif", height, 4326, 0.05),
        "model": netcdf(folder / "model.nc", model_output, days + pd.Timedelta("12h")),
        "cover": geotiff(folder / "cover.tif", cover, 4326, 0.25),
    }


def with_columns(table):
    k = (table.time - DAYS[0]).dt.days
    at = table.lon, table.lat
    return table.assign(elevation=height(*at), model=model_output(*at, k), cover=cover(*at))


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """The same model, from rasters and from the table's own columns."""
    table, given = with_columns(network(12)), rasters(tmp_path_factory.mktemp("rasters"))
    table["value"] += 2 * table.model - table.elevation / 150 + table.cover / 20
    both = sections(covariates=["elevation", "model", "factor(cover)", "model:elevation"])
    bare = table.drop(columns=list(given))
    return parsinv.fit(bare, data={"rasters": given}, **both), parsinv.fit(table, **both)


def test_rasters_stand_for_columns_at_targets_cells_and_regions(fits):
    gridded, own = fits
    pd.testing.assert_frame_equal(gridded.effects, own.effects, rtol=1e-6)
    grid = gridded.grid(step=0.4, bbox=[8.4, 46.4, 9.6, 47.2], times="all")
    assert "sea level" not in grid.title
    cells = grid[["mean", "sd"]].to_dataframe().reset_index()
    targets = cells[["lon", "lat", "time"]]
    expected = own.predict(with_columns(targets))
    for found in (cells, gridded.predict(targets)):
        for name in ("mean", "sd"):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-6)
    higher = with_columns(targets).assign(elevation=3000.0)
    np.testing.assert_allclose(
        gridded.predict(higher[[*targets, "elevation"]])["mean"], own.predict(higher)["mean"], 1e-6
    )
    places = targets[targets.time == DAYS[0]][["lon", "lat"]]
    totals = gridded.total(places, samples=2)["mean"]
    np.testing.assert_allclose(totals, cells.groupby("time")["mean"].sum(), rtol=1e-6)
    mean = gridded.average([8.39, 46.39, 8.41, 46.41], end="2021-01-03", samples=2)["mean"]
    assert mean.item() == pytest.approx(grid["mean"][:3, 0, 0].mean().item(), abs=0.01)
    assert not [
        warning for warning in gridded.warnings + gridded.notes if "the values are" in warning
    ]


def test_a_raster_that_fails_the_data_is_named_before_the_fit(tmp_path):
    def fit(**given):
        parsinv.fit(network(12), data={"rasters": given}, **sections())

    gappy = netcdf(tmp_path / "gappy.nc", model_output, DAYS[:-1].delete([3, 4]))
    with pytest.raises(
        parsinv.InputError, match=r"lacks 3 of .*2021-01-04 to 2021-01-05, 2021-01-12\."
    ):
        fit(model=gappy)
    far = geotiff(tmp_path / "far.tif", height, 4326, 0.1, (20, 10, 22, 12))
    with pytest.raises(
        parsinv.InputError, match=r"far\.tif: it has no value at any of the sites.*8 to 10"
    ):
        fit(ndvi=far)


def test_a_raster_with_holes_or_changed_since_the_fit(tmp_path):
    table = network(6)
    path = geotiff(
        tmp_path / "r.tif", lambda x, y: np.where(y > 47.4, np.nan, height(x, y)), 4326, 0.01
    )
    fit = parsinv.fit(
        table, data={"rasters": {"ndvi": path}}, folder=tmp_path / "fit", **sections()
    )
    lost = (table.lat > 47.4).sum()
    assert any(f"no value for {lost} of the data's" in warning for warning in fit.warnings)
    assert list(fit.effects.index) == ["intercept", "ndvi"]
    geotiff(tmp_path / "r.tif", lambda x, y: height(x, y) / 2, 4326, 0.01)
    with pytest.raises(parsinv.InputError, match="no longer those that were fitted"):
        parsinv.Fit(fit.folder).grid()


def test_x_and_y_in_km_are_placed_by_their_crs(tmp_path):
    table = network(6)
    table["x"], table["y"] = np.divide(project(32632, table.lon, table.lat), 1000)
    data = {
        "columns": {"x": "x", "y": "y"},
        "rasters": {"dem": geotiff(tmp_path / "r.tif", height, 4326, 0.05)},
    }
    settings = study(
        tmp_path, table, data | {"crs": "EPSG:32632", "files": [str(tmp_path / "table.csv")]}
    )
    stored = load(run_stages(settings, tmp_path / "fit", ["ingest"]), "observations")
    sites = table.groupby("site").first()
    np.testing.assert_allclose(stored.column_0, height(sites.lon, sites.lat), atol=0.01)
    with pytest.raises(parsinv.InputError, match=r"Set data\.crs"):
        parsinv.fit(table, data=data)
    with pytest.raises(parsinv.InputError, match="outside its own area"):
        parsinv.fit(table, data=data | {"crs": "EPSG:2056"})


@pytest.mark.slow
def test_the_grid_covers_a_simulated_truth_with_a_daily_covariate(tmp_path):
    """The field is a dense Matérn draw, which knows nothing of the mesh, and θ is estimated."""
    rng, days = np.random.default_rng(1), pd.date_range("2021-01-01", periods=60)
    lon, lat = np.arange(7.5, 10.51, 0.1), np.arange(48, 45.49, -0.1)
    every = np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2)
    km = np.column_stack(project(32632, *every.T)) / 1000
    reach = np.sqrt(8) * cdist(km, km).clip(1e-6) / 120
    shocks = (
        rng.normal(size=(len(days), len(km)))
        @ np.linalg.cholesky(reach * k1(reach) + 1e-8 * np.eye(len(km))).T
    )
    field = shocks.copy()
    for day in range(1, len(days)):
        field[day] = 0.6 * field[day - 1] + 0.8 * shocks[day]
    covariate = rng.normal(size=field.shape)
    truth = 5 + 2 * field + 1.5 * covariate
    path = netcdf(tmp_path / "r.nc", lambda x, y, k: covariate[k].reshape(x.shape), days)
    inner = np.flatnonzero(shapely.intersects_xy(shapely.box(*BOX).buffer(0.01), *every.T))
    sites = rng.choice(inner, 70, replace=False)
    table = pd.DataFrame(np.tile(every[sites], (len(days), 1)), columns=["lon", "lat"])
    table = table.assign(time=days.repeat(70), value=rng.normal(truth[:, sites], 0.7).ravel())
    model = {"type": "102", "between_nodes": True}
    fit = parsinv.fit(
        table,
        data={"rasters": {"model": path}},
        model=model,
        mesh={"nodes": 500},
        inference={"method": "auto"},
    )
    grid = fit.grid(like=path, times="all", quantiles=[0.05, 0.95]).isel(lat=slice(None, None, -1))
    cells = truth.reshape(-1, len(lat), len(lon))[:, np.isin(lat.round(6), grid.lat.round(6))]
    cells = cells[..., np.isin(lon.round(6), grid.lon.round(6))]
    lower, upper = grid.expected_quantile.values
    covered = np.where(np.isnan(lower), np.nan, (lower <= cells) & (cells <= upper))
    assert 0.87 <= np.nanmean(covered) <= 0.93
    for part in (
        *np.array_split(covered, 2),
        *np.array_split(covered, 2, 1),
        *np.array_split(covered, 2, 2),
    ):
        assert 0.85 <= np.nanmean(part) <= 0.95


@pytest.mark.slow
def test_a_study_that_downscales_and_what_a_new_raster_reruns(tmp_path, monkeypatch):
    table = with_columns(network(30))
    table["value"] += 2 * table.model
    given = rasters(tmp_path, pd.date_range(DAYS[0], periods=31))
    area = polygons(tmp_path / "area.geojson", {"a": shapely.Point(9, 46.8).buffer(0.5)})
    settings = study(
        tmp_path, table.drop(columns=list(given)), {"rasters": given}, plots={"clip": area}
    )
    settings |= sections(terms=["site", "surface"]) | {
        "prediction": {"grid": {"step": 0.1}, "gaps": True}
    }

    def run(forecast):
        (tmp_path / "study.yaml").write_text(
            json.dumps(settings | {"mesh": {"nodes": 45, "forecast": forecast}})
        )
        return command(
            "parsinv", "run", "study.yaml", "--cores", 2, cwd=tmp_path, check=forecast < 2
        ).stdout

    assert "lacks 1 of the times to forecast: 2021-02-01" in run(2)
    run(1)
    folder = tmp_path / "results" / "gis"
    assert np.isfinite(load(folder, "gaps")["mean"]).sum() == 30 * 24 - len(table)
    assert "the maps show one time in" in (folder / "report.html").read_text()
    monkeypatch.chdir(tmp_path)
    assert not Audit(load_study("study.yaml")).outdated
    polygons(tmp_path / "area.geojson", {"a": shapely.Point(9, 46.8).buffer(0.4)})
    audit = Audit(load_study("study.yaml"))
    assert not audit.refits
    assert "results/gis/maps/fitted.png" in audit.outdated
    netcdf(given["model"], lambda *at: 2 * model_output(*at), pd.date_range(DAYS[0], periods=31))
    assert Audit(load_study("study.yaml")).refits
