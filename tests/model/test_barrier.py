"""Land that the fields do not cross, judged by the dense covariance of a Matérn field."""

import numpy as np
import pandas as pd
import pytest
import shapely
import shapely.affinity
from gis import polygons

import parsinv
from parsinv.errors import InputError
from parsinv.model.meshes.meshing import MeshOptions, triangulate
from parsinv.model.meshes.projection import locate
from parsinv.model.terms.surface import Surface


def covariance(mesh, points, reach):
    precision = Surface().prior(np.log([1, reach]), mesh, 0).operators[0].toarray()
    rows = locate(mesh, points)[1].matrix(len(mesh.nodes)).toarray()
    return rows @ np.linalg.solve(precision, rows.T)


@pytest.mark.parametrize("width", [0.2, 2, 5, 10])
@pytest.mark.parametrize("angle", [0, 17, 40])
def test_no_correlation_crosses_a_peninsula_and_the_variance_is_bounded(width, angle):
    def turned(shape):
        return shapely.affinity.rotate(shape, angle, (50, 50))

    land = turned(shapely.box(50 - width / 2, -200, 50 + width / 2, 80))
    sites = np.random.default_rng(0).uniform(0, 100, (400, 2))
    sites, options = sites[~shapely.contains_xy(land, *sites.T)], MeshOptions(8, margin=40)
    shores = [(50 + side * (width / 2 + 2), y) for y in range(15, 45, 3) for side in (-1, 1)]
    points = shapely.get_coordinates(turned(shapely.multipoints([*shores, (50, 30), (15, 60)])))
    for barrier in (None, land):
        found = covariance(triangulate(sites, options, barrier)[0], points, 40)
        sd = np.sqrt(found.diagonal())
        across = (found / np.outer(sd, sd)).diagonal(1)[:-1:2]
        assert abs(across).max() < 0.05 if barrier else across.min() > 0.5
    assert 0.8 < sd[:-2].min() ** 2 < sd.max() ** 2 < 2.6  # A straight shore doubles it.
    assert sd[-1] == pytest.approx(1, abs=0.1)


def two_seas(west=-80.4, east=-82.75):
    """Florida's Atlantic side is high, and its Gulf side low."""
    rng = np.random.default_rng(1)
    lon = np.r_[west + rng.uniform(0, 1, 60), east - rng.uniform(0.2, 1.2, 60)]
    value = np.repeat([1.0, -1], 60) + 0.1 * rng.normal(size=120)
    return pd.DataFrame({"lon": lon, "lat": rng.uniform(28, 29, 120), "value": value})


def fitted(table, barrier):
    fixed = {"surface_range": 600, "surface_sd": 1, "noise_sd": 0.5}
    model = {"type": "none", "terms": ["surface"], "fixed": fixed, "barrier": barrier}
    return parsinv.fit(table, mesh={"max_edge": 40, "at_sites": False}, model=model)


@pytest.mark.parametrize("given", ["land", "file"])
def test_a_fit_learns_nothing_across_the_land(tmp_path, given):
    table, strip = two_seas(), {"a": shapely.box(-82.6, 20, -80.6, 40)}
    barrier = polygons(tmp_path / "land.gpkg", strip, 3857) if given == "file" else given
    targets = pd.DataFrame({"lon": [-80.3, -83.0, -81.6], "lat": 28.5})
    fit = fitted(table, barrier)
    found, plain = fit.predict(targets), fitted(table, None).predict(targets)
    assert (abs(found["mean"][:2] - [1, -1]) < abs(plain["mean"][:2] - [1, -1]) / 2).all()
    assert found.extrapolated.values.tolist() == [0, 0, 1]
    draws = fit.sample(targets, 400)
    np.testing.assert_allclose(draws.std("sample"), found.sd, rtol=0.15)


def test_barriers_that_cannot_be_right(tmp_path):
    sea = polygons(tmp_path / "sea.geojson", {"a": shapely.box(-90, 20, -70, 40)})
    far = polygons(tmp_path / "far.geojson", {"a": shapely.box(10, 20, 20, 40)})
    with pytest.raises(InputError, match=r"120 of 120 sites are on land.*not of the water"):
        fitted(two_seas(), sea)
    with pytest.raises(InputError, match=r"model\.barrier: no polygon .* is near the sites"):
        fitted(two_seas(), far)
    table = two_seas().rename(columns={"lon": "x", "lat": "y"})
    with pytest.raises(InputError, match=r"need lon and lat, or data\.crs"):
        parsinv.fit(table, data={"columns": {"x": "x", "y": "y"}}, model={"barrier": "land"})


@pytest.mark.slow
def test_the_solves_take_a_barrier_as_the_factor_does():
    rng = np.random.default_rng(2)
    table = pd.concat(two_seas()[::3].assign(time=time) for time in range(8))
    table["value"] *= np.sin(table.time / 2 + table.lat) + rng.normal(0, 0.2, len(table))
    model = {"type": "121", "barrier": "land", "fixed": {"range_space": 300, "range_time": 5}}
    factor, solves = (
        parsinv.fit(
            table,
            mesh={"max_edge": 60, "at_sites": False},
            model=model,
            inference={"method": method},
            optimizer={"gradients": way},
        ).predict(table)
        for method, way in (("exact", "factor"), ("rbmc", "probes"))
    )
    assert abs((solves["mean"] - factor["mean"]) / factor.sd).max() < 0.1
    np.testing.assert_allclose(solves.sd, factor.sd, rtol=0.05)
