"""Sds between the mesh's nodes, and where many sites share a triangle."""

import numpy as np
import pandas as pd
import pytest
from helpers import Small, load, station_table
from laplace_reference import family_case
from scipy.spatial import distance_matrix
from scipy.special import k1

import parsinv

COLUMNS = {"columns": {"x": "x", "y": "y"}}


def test_the_sds_follow_those_of_the_field_without_a_mesh():
    rng = np.random.default_rng(0)
    sites, places = rng.uniform(0, 10, (100, 2)), rng.uniform(2, 8, (600, 2))
    table = pd.DataFrame(np.tile(sites, (4, 1)), columns=["x", "y"])
    table = table.assign(time=np.arange(4).repeat(100), value=rng.normal(size=400))
    lags = np.sqrt(8) / 8 * distance_matrix(np.r_[sites, places], sites).clip(1e-9)
    among, across = np.split(lags * k1(lags), [100])
    truth = np.sqrt(
        1 - np.sum(across.T * np.linalg.solve(among + 0.25 * np.eye(100), across.T), axis=0)
    )
    model = {
        "type": "independent",
        "effect_precision": 1e8,
        "fixed": {"range_space": 8, "sigma": 1, "noise_sd": 0.5},
    }
    plain, filled = (
        parsinv.fit(
            table,
            data=COLUMNS,
            mesh={"max_edge": 1.2, "at_sites": False},
            model=model | {"between_nodes": flag},
        ).predict(pd.DataFrame(places, columns=["x", "y"]).assign(time=1))
        for flag in (False, True)
    )
    lattice, left = (np.std(found.sd / truth) for found in (plain, filled))
    assert left < 0.6 * lattice
    assert np.mean(filled.sd / truth) == pytest.approx(1, abs=0.06)
    np.testing.assert_allclose(filled["mean"], plain["mean"])


@pytest.mark.slow
def test_variances_are_linear_within_a_triangle_and_samples_have_them(tmp_path):
    model = {"terms": ["surface"], "between_nodes": True, "effect_precision": 1e10}
    small = Small.write(tmp_path, station_table(), model=model)
    small.settings["model"]["fixed"] = small.settings["model"]["fixed"] | {
        "surface_sd": 1,
        "surface_range": 5,
    }
    fit, mesh = parsinv.Fit(small.run()), load(small.folder, "mesh")
    corners = np.c_[mesh.node_x, mesh.node_y][mesh.face_nodes.values]
    corners = corners[np.linalg.norm(corners.mean(axis=1) - 5, axis=1).argmin()]
    shares = np.r_[0.97 * np.eye(3) + 0.01, [[0.2, 0.3, 0.5]]]
    targets = pd.DataFrame(shares @ corners, columns=["x", "y"]).assign(time=2.5, height=0, wind=0)
    variance = fit.predict(targets).sd.values ** 2
    np.testing.assert_allclose(variance, shares @ np.linalg.solve(shares[:3], variance[:3]), 1e-6)
    np.testing.assert_allclose(fit.sample(targets, 2000).var("sample"), variance, 0.12)


def test_under_a_link_the_expected_values_and_new_observations_stay(tmp_path):
    small = family_case(tmp_path, "poisson")
    plain, filled = (
        parsinv.Fit(small.run(model={"between_nodes": flag})).predict(small.table)
        for flag in (False, True)
    )
    np.testing.assert_allclose(filled["mean"], plain["mean"])
    np.testing.assert_allclose(filled.observation_sd, plain.observation_sd)
    assert abs(filled.link_sd / plain.link_sd - 1).max() > 0.05


@pytest.mark.slow
def test_the_sds_meet_their_accuracy_where_hundreds_of_sites_share_a_triangle():
    rng, count = np.random.default_rng(0), 700
    places, first = rng.uniform(0, 10, (count, 2)), rng.integers(0, 20, count)
    places[50:] = 4 + places[50:] / 20
    rows = [(f"s{s}", first[s] + t, *places[s]) for s in range(count) for t in range(2 + s % 9)]
    table = pd.DataFrame(rows, columns=["site", "time", "x", "y"]).assign(
        value=rng.normal(size=len(rows))
    )
    fixed = {"range_space": 5, "range_time": 4, "sigma": 2, "noise_sd": 0.3, "site_sd": 1}
    sections = {
        "data": COLUMNS,
        "mesh": {"nodes": 50, "at_sites": False},
        "model": {"type": "102", "terms": ["site"], "fixed": fixed},
    }
    probed, factored = (
        parsinv.fit(table, inference={"method": m, "partitions": 1}, **sections)
        for m in ("rbmc", "auto")
    )
    assert (
        load(probed.folder, "posterior").lasting_probes
        > load(factored.folder, "posterior").lasting_probes
        == 0
    )
    np.testing.assert_allclose(probed.predict(table).sd, factored.predict(table).sd, 0.01)
    assert not [warning for warning in probed.warnings + probed.notes if "Monte Carlo" in warning]
