"""RBMC's sds against the dense ones: no bias, honest errors, and the accuracy asked for."""

import numpy as np
import pytest
from helpers import FIXED, Small, load, station_table

from parsinv.backends.iterative import engine

SLOW = FIXED | {"range_time": 40.0}


def prepared(root, kind="121", step=1, **inference):
    model = {"type": kind, "fixed": SLOW if kind[0] == "1" else FIXED}
    small = Small.write(
        root, station_table(steps=20), model=model, mesh={"time_step": step}, inference=inference
    )
    small.run()
    dense = small.dense()
    covariance = dense.posterior(load(small.folder, "hyperparameters").theta.values)[1]
    return small, np.diag(covariance)[: dense.size].reshape(len(dense.knots), -1)


@pytest.mark.parametrize(
    ("kind", "step", "options"),
    [
        ("121", 1, {"overlap": 1}),
        ("121", 1, {"overlap": 0, "control_variate": False}),
        ("121", 2, {"overlap": 1}),
        ("220", 1, {"overlap": 1}),
        ("121", 1, {"overlap": 1, "preconditioner": "sparse"}),
        ("102", 1, {"overlap": 1, "space_partitions": 3, "space_overlap": 1}),
    ],
)
def test_unbiased_with_the_error_it_reports(tmp_path, kind, step, options):
    small, exact = prepared(tmp_path, kind, step, partitions=3, samples=16, **options)
    runs = [
        load(small.run(["posterior"], inference={"seed": seed}), "posterior") for seed in range(25)
    ]
    errors = np.array([run.field_sd**2 - exact for run in runs])
    reported = np.sqrt(
        np.mean([(2 * run.field_sd * run.field_sd_error) ** 2 for run in runs], axis=0)
    )
    noisy = reported > 1e-6 * exact
    assert noisy.mean() > 0.2
    scores = errors.mean(axis=0)[noisy] / reported[noisy] * np.sqrt(len(runs))
    assert np.sqrt(np.mean(scores**2)) < 1.7
    assert abs(scores).max() < 5
    assert np.median(errors.std(axis=0)[noisy] / reported[noisy]) == pytest.approx(1, abs=0.2)


def test_the_control_variate_removes_most_of_the_error(tmp_path):
    small, exact = prepared(tmp_path, partitions=3, samples=10, overlap=1)
    controlled = load(small.folder, "posterior").field_sd ** 2 / exact - 1
    plain = (
        load(small.run(["posterior"], inference={"control_variate": False}), "posterior").field_sd
        ** 2
        / exact
        - 1
    )
    assert controlled.std() < plain.std() / 3


@pytest.mark.parametrize(
    ("options", "accuracy"),
    [({}, 1e-2), ({}, 1e-5), ({"overlap": 1}, 2e-2), ({"space_partitions": 3}, 1e-2)],
)
def test_auto_meets_the_accuracy_asked_for(tmp_path, options, accuracy):
    small, exact = prepared(tmp_path, partitions=4, accuracy=accuracy, **options)
    near = load(small.folder, "projection").near_sites.values == 1
    error = load(small.folder, "posterior").field_sd.values / np.sqrt(exact) - 1
    assert abs(error[:, near]).max() < accuracy


def test_a_missed_accuracy_is_a_warning(tmp_path, caplog):
    prepared(tmp_path, partitions=4, overlap=0, samples=2, accuracy=1e-4)
    assert "misses inference.accuracy" in caplog.text


def test_a_tiny_memory_budget_changes_nothing(tmp_path):
    small, exact = prepared(tmp_path, method="exact", memory_gb=1e-6)
    np.testing.assert_allclose(load(small.folder, "posterior").field_sd ** 2, exact, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("days", "overlap", "joined"), [(3e3, "auto", True), (2, "auto", False), (3e3, 4, False)]
)
def test_slabs_are_joined_exactly_where_gaps_outlast_any_overlap(
    tmp_path, monkeypatch, days, overlap, joined
):
    monkeypatch.setattr(engine, "MANY_NODES", 0)
    table = station_table(40, 130).query("time < 40 or site < 's020'")
    model = {"type": "121", "fixed": FIXED | {"range_time": days}}
    small = Small.write(tmp_path, table, model=model, inference={"overlap": overlap})
    found = load(small.run(), "posterior")
    assert (found.samples == 0) == joined
    exact = load(small.run(inference={"method": "exact"}), "posterior").field_sd
    assert np.allclose(found.field_sd, exact, rtol=1e-6, atol=0) or not joined


@pytest.mark.slow
@pytest.mark.parametrize(("contrast", "joined"), [(3.0, True), (0.2, False)])
def test_patches_are_joined_exactly_where_many_values_have_no_weight(tmp_path, contrast, joined):
    table = station_table(40, 8)
    mean = np.exp(2 + contrast * np.sin(table.x / 2 + table.time))
    table["value"] = np.random.default_rng(0).poisson(mean)
    fixed = {"range_space": 6.0, "range_time": 2.0, "sigma": 2.0}
    model = {"family": "poisson", "fixed": fixed, "priors": {}}
    small = Small.write(tmp_path, table, model=model)
    exact = load(small.run(inference={"method": "exact"}), "posterior").field_sd
    found = load(small.run(inference={"method": "rbmc", "space_partitions": 3}), "posterior")
    assert (found.samples == 0) == joined
    assert np.allclose(found.field_sd, exact, rtol=1e-3, atol=0) or not joined
