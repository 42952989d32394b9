"""Means over polygons, and grids for GIS."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from gis import geotiff, network, polygons, project, sections

import parsinv
from parsinv.base.progress import keeping_warnings

TRIANGLE = shapely.Polygon([(8.2, 46.2), (9.6, 46.3), (8.4, 47.2)])
RING = shapely.Point(9.4, 47).buffer(0.4) - shapely.Point(9.5, 47).buffer(0.25)
SHAPES = {"Zürich": TRIANGLE, "=ring": RING}


@pytest.fixture(scope="module")
def fit():
    return parsinv.fit(network(62), **sections())


def by_points(fit, shape, day, weigh=lambda lon, lat: np.cos(np.radians(lat))):
    """The mean of predictions at random points."""
    lon, lat = np.random.default_rng(0).uniform(*np.reshape(shape.bounds, (2, 2)), (40_000, 2)).T
    points = pd.DataFrame({"lon": lon, "lat": lat, "time": day})[
        shapely.contains_xy(shape, lon, lat)
    ]
    return np.average(fit.predict(points)["mean"], weights=weigh(points.lon, points.lat))


@pytest.mark.parametrize(
    ("name", "crs"), [("a.geojson", 4326), ("a.gpkg", 2056), ("a.shp", 32632), ("a.zip", 3035)]
)
def test_the_mean_of_each_polygon(fit, tmp_path, name, crs):
    path = polygons(
        (tmp_path / name).with_suffix(".shp") if name == "a.zip" else tmp_path / name, SHAPES, crs
    )
    if name == "a.zip":
        with zipfile.ZipFile(path := tmp_path / "packed.zip", "w") as archive:
            for part in tmp_path.glob("a.*"):
                archive.write(part, part.name)
    day = "2021-01-09"
    found = fit.summaries([{"file": path, "name": "name", "start": day, "end": day}], samples=2)
    assert found.region.values.tolist() == list(SHAPES)
    np.testing.assert_allclose(
        found["mean"], [by_points(fit, s, day) for s in SHAPES.values()], atol=0.02
    )


def test_weights_from_a_raster_of_people(fit, tmp_path):
    def people(lon, lat):
        return 1.0 + 5000 * (np.hypot(lon - 9.3, lat - 46.4) < 0.04)

    region = {
        "file": polygons(tmp_path / "a.geojson", SHAPES),
        "name": "NAME",
        "where": {"NAME": "zürich"},
    }
    region |= {"start": "2021-01-09", "end": "2021-01-09"}
    found = fit.summaries(
        [region], weights=geotiff(tmp_path / "p.tif", people, step=500.0), samples=2
    )
    expected = by_points(fit, TRIANGLE, "2021-01-09", people)
    assert abs(expected - by_points(fit, TRIANGLE, "2021-01-09")) > 0.2
    assert found["mean"].item() == pytest.approx(expected, abs=0.03)


def test_means_by_month_are_those_of_each_month_alone(fit, tmp_path):
    region = {
        "file": polygons(tmp_path / "a.geojson", {"a": shapely.box(9, 47, 9.2, 47.1)}),
        "name": "NAME",
    }
    found = fit.summaries([region], by="month", samples=40, thresholds=[0])
    assert found.time.dt.strftime("%m-%d").values.tolist() == ["01-01", "02-01"]
    alone = fit.summaries([region | {"start": "2021-02-01", "end": "2021-02-28"}], samples=40)
    assert found["mean"][1].item() == pytest.approx(alone["mean"].item(), abs=1e-4)
    np.testing.assert_allclose(
        *(x - x.mean() for x in (found.draws[:, 1, 0], alone.draws[:, 0])), atol=1e-4
    )


def test_polygons_that_fail_are_named(fit, tmp_path):
    def summaries(path, name="NAME", **more):
        return fit.summaries([{"file": path, "name": name, **more}], samples=2)

    far = {"Lima": shapely.box(-78, -13, -76, -11)}
    with pytest.raises(
        parsinv.InputError, match=r"no polygon of .*far.geojson is near the sites.*-78 to -76"
    ):
        summaries(polygons(tmp_path / "far.geojson", far))
    both = polygons(tmp_path / "both.shp", SHAPES | far)
    with keeping_warnings() as warnings:
        assert summaries(both).sizes["region"] == 2
    assert "left out: Lima" in warnings[0]
    with pytest.raises(parsinv.InputError, match=r"no column 'COUNTY'\. Choose from NAME"):
        summaries(both, "COUNTY")
    with pytest.raises(parsinv.InputError, match=r"has NAME Bern\. It has =ring, Lima, Zürich"):
        summaries(both, where={"NAME": "Bern"})
    (tmp_path / "both.prj").unlink()
    with pytest.raises(parsinv.InputError, match=r"both\.shp: it has no CRS"):
        summaries(both)
    (tmp_path / "point.geojson").write_text(json.dumps({"type": "Point", "coordinates": [9, 47]}))
    (tmp_path / "other.vrt").write_text("<OGRVRTDataSource/>")
    (tmp_path / "cut.geojson").write_text('{"type": "FeatureCollection", "features": [{')
    for name, words in (
        ("point.geojson", "no polygon"),
        ("other.vrt", "must be GeoJSON"),
        ("cut.geojson", "cannot be read"),
    ):
        with pytest.raises(parsinv.InputError, match=words):
            summaries(tmp_path / name)


def test_a_grid_in_another_crs_and_clipped(fit, tmp_path):
    clip = polygons(tmp_path / "a.gpkg", SHAPES, 32632)
    grid = fit.grid(crs="EPSG:2056", step=5000, clip=clip, times="2021-01-09").squeeze("time")
    assert set(np.diff(grid.x)) == set(np.diff(grid.y)) == {5000}
    lon, lat = project(2056, *np.meshgrid(grid.x, grid.y), back=True)
    np.testing.assert_allclose([grid.lon, grid.lat], [lon, lat])
    filled = shapely.contains_xy(TRIANGLE | RING, lon, lat)
    np.testing.assert_array_equal(np.isfinite(grid["mean"]), filled)
    targets = pd.DataFrame({"lon": lon[filled], "lat": lat[filled], "time": "2021-01-09"})
    np.testing.assert_allclose(grid["mean"].values[filled], fit.predict(targets)["mean"])
    with pytest.raises(parsinv.InputError, match="which is in metres"):
        fit.grid(crs="EPSG:2056", step=0.1)


def test_a_grid_on_the_cells_of_a_raster(fit, tmp_path):
    path = geotiff(tmp_path / "r.tif", np.hypot, 3035, 7000.0)
    grid = fit.grid(like=path, times="2021-01-09")
    with rasterio.open(path) as file:
        column, row = (grid.x - file.bounds.left) / 7000, (file.bounds.top - grid.y) / 7000
    np.testing.assert_allclose(np.r_[column, row] % 1, 0.5, atol=1e-6)
    assert grid.lon.min() < 8 < 10 < grid.lon.max()
    assert np.isfinite(grid["mean"]).mean() > 0.7
