"""Lasting terms against the dense joint posterior."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from helpers import FIXED, PREPARE, Small, load, merged, on_ranks, require, station_table
from lasting_reference import DenseLasting, parameter_names, priors_for
from reference import differences
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import k1

import parsinv
from parsinv.assembly import prepare
from parsinv.backends.interface import Need
from parsinv.backends.iterative.backend import Iterative
from parsinv.inference.objective import Objective
from parsinv.linalg.parallel import Team
from parsinv.study import parse_study

TERMS = ["site", "site:time", "surface", "surface:height:time"]
slow = pytest.mark.slow


def lasting_case(root, terms=TERMS, sphere=False, steps=9, free=False, sites=14, **changes):
    table = station_table(sites, steps, sphere=sphere)
    table["value"] += 0.7 * np.sin(7 * table.height)
    reach = 9000.0 if sphere else 9.0
    own = {n: 0.6 if n.endswith("sd") else reach for n in parameter_names(terms)}
    own = {name: value / 4 if "time_sd" in name else value for name, value in own.items()}
    fixed = {} if free else FIXED | {"range_space": 0.8 * reach} | own
    model = {"terms": terms, "fixed": fixed, "priors": priors_for(terms)}
    usual = {"model": model, "inference": {"method": "rbmc"}}
    return Small.write(root, table, **merged(usual, changes))


def dense_of(small):
    return DenseLasting(small.dense(), small.table, small.settings["model"]["terms"])


def theta_of(small):
    return load(small.folder, "hyperparameters").theta.values


def targets_for(small):
    """Fitted sites between the times, and new places."""
    rng, place = np.random.default_rng(1), ["x", "y"] if "x" in small.table else ["lon", "lat"]
    targets = small.table.sample(24, random_state=0).reset_index(drop=True)
    targets["time"] = np.r_[0, 8, rng.uniform(0, 8, 22)]
    targets.loc[12:, "site"] = "new"
    targets.loc[12:, place] += rng.normal(size=(12, 2))
    return targets


def evaluate(small, theta, invert, **changes):
    study = parse_study(merged(small.settings, changes), "study")
    with prepare(study, small.folder, Team()) as setup:
        objective = Objective(Iterative(setup.source, setup.team, setup.method))
        return objective.evaluate(theta, Need(1e-9, invert, curvature=True))


@pytest.mark.parametrize(
    ("kind", "sphere", "step", "inference"),
    [
        ("121", False, 1, {}),
        ("220", False, 2.5, {"memory_gb": 2e-3}),
        pytest.param("102", True, 1, {}, marks=slow),
        pytest.param("202", False, 1, {"preconditioner": "sparse"}, marks=slow),
        pytest.param("121", True, 1.5, {}, marks=slow),
    ],
)
def test_exact_means_sds_and_gradients(tmp_path, kind, sphere, step, inference):
    small = lasting_case(
        tmp_path,
        sphere=sphere,
        model={"type": kind},
        mesh={"time_step": step},
        inference={"method": "exact", **inference},
    )
    result, dense, theta = load(small.run(), "posterior"), dense_of(small), theta_of(small)
    mean, covariance = dense.posterior(theta)
    for part, expected in (("mean", mean), ("sd", np.sqrt(np.diag(covariance)))):
        found = [result[f"{name}_{part}"].values.ravel() for name in ("field", "effect", "lasting")]
        np.testing.assert_allclose(np.concatenate(found), expected, atol=1e-7)

    targets = targets_for(small)
    predicted, rows = parsinv.Fit(small.folder).predict(targets), dense.rows(targets)
    variance = np.diag(rows @ covariance @ rows.T)
    np.testing.assert_allclose(predicted["mean"], rows @ mean, atol=1e-7)
    np.testing.assert_allclose(predicted.sd**2, variance, rtol=1e-7)
    unseen = (targets.site == "new") * (0.6**2 + (0.15 * (targets.time - 4)) ** 2)
    np.testing.assert_allclose(predicted.observation_sd**2, variance + unseen + 0.4**2, rtol=1e-7)

    expected = differences(dense.log_posterior, theta, 1e-4)
    gradient = evaluate(small, theta, True).gradient
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)


def test_sampled_gradients_and_the_information(tmp_path):
    small = lasting_case(tmp_path, inference={"partitions": 2, "overlap": 2, "samples": 8})
    small.run((*PREPARE, "optimize"))
    dense, theta = dense_of(small), theta_of(small)
    exact = differences(dense.log_posterior, theta, 1e-4)
    points = [evaluate(small, theta, seed % 2, inference={"seed": seed}) for seed in range(12)]
    errors = np.array([point.gradient - exact for point in points])
    reported = np.sqrt(np.mean([np.diag(point.noise) for point in points], axis=0))
    assert (abs(errors.mean(axis=0)) < 4 * reported / np.sqrt(12)).all()
    assert np.median(errors.std(axis=0) / reported) == pytest.approx(1, abs=0.35)

    covariance = dense.marginal(theta)
    w = differences(dense.marginal, theta, 1e-5) @ np.linalg.solve(covariance, dense.base.values)
    prior = differences(lambda x: differences(dense.log_prior, x, 1e-3), theta, 1e-3)
    expected = w @ np.linalg.solve(covariance, w.T) / 2 - prior
    ratios = np.linalg.eigvals(np.linalg.solve(expected, points[0].information)).real
    np.testing.assert_allclose(ratios, 1, atol=0.35)


@pytest.mark.parametrize(
    "changes",
    [
        {"inference": {"partitions": 2}},
        pytest.param({"inference": {"space_partitions": 2}, "model": {"type": "202"}}, marks=slow),
        pytest.param({"inference": {"preconditioner": "sparse"}}, marks=slow),
        pytest.param({"mesh": {"time_step": 1.5, "forecast": 3}}, marks=slow),
    ],
)
def test_sampled_sds_are_within_the_error_they_report(tmp_path, changes):
    small = lasting_case(tmp_path, sites=70, **merged({"inference": {"samples": 30}}, changes))
    result, dense = load(small.run(), "posterior"), dense_of(small)
    covariance, targets = dense.posterior(theta_of(small))[1], targets_for(small)
    error = result.field_sd.values.ravel() - np.sqrt(np.diag(covariance))[: dense.base.size]
    assert np.linalg.norm(error) < 2 * np.linalg.norm(result.field_sd_error)
    rows = dense.rows(targets)
    np.testing.assert_allclose(
        parsinv.Fit(small.folder).predict(targets).sd,
        np.sqrt(np.diag(rows @ covariance @ rows.T)),
        rtol=3 * result.worst_relative_error,
    )
    assert 0 < result.worst_relative_error < 0.05


def test_colours_grow_until_each_site_has_its_own_and_no_noise_is_left(tmp_path):
    small = lasting_case(tmp_path, sites=60, inference={"partitions": 1, "accuracy": 1e-7})
    result, dense, targets = load(small.run(), "posterior"), dense_of(small), targets_for(small)
    rows, covariance = dense.rows(targets), dense.posterior(theta_of(small))[1]
    expected = np.sqrt(np.diag(rows @ covariance @ rows.T))
    np.testing.assert_allclose(parsinv.Fit(small.folder).predict(targets).sd, expected, rtol=1e-6)
    np.testing.assert_allclose(
        result.lasting_sd**2, np.diag(covariance)[-len(result.lasting) :], 1e-6
    )


@slow
def test_samples_regional_means_and_gaps(tmp_path):
    small = lasting_case(tmp_path, model={"covariates": ["height", "wind"]})
    small.run(inference={"method": "exact"})
    fit, dense, targets = parsinv.Fit(small.folder), dense_of(small), targets_for(small)[8:16]
    mean, covariance = dense.posterior(theta_of(small))
    rows, draws = dense.rows(targets), fit.sample(targets, 1500, seed=4).values
    root = np.linalg.cholesky(rows @ covariance @ rows.T)
    white = np.linalg.solve(root, (draws - rows @ mean).T)
    np.testing.assert_allclose(white @ white.T / 1500, np.eye(8), atol=0.11)

    x, y, time = (a.ravel() for a in np.meshgrid(*[np.arange(2.1, 6, 0.2)] * 2, [5, 6, 7]))
    typical = small.table[["height", "wind"]].mean()
    row = dense.rows(pd.DataFrame({"x": x, "y": y, "time": time, "site": "", **typical})).mean(0)
    region, sd = fit.average([2, 2, 6, 6], 5, 7, samples=500), np.sqrt(row @ covariance @ row)
    assert region["mean"] == pytest.approx(row @ mean, abs=0.01 * sd)
    assert region.sd == pytest.approx(sd, rel=0.12)

    gap = small.table.index[30:36]
    holed = small.table.assign(value=small.table.value.mask(small.table.index.isin(gap)))
    holed.to_csv(small.root / "table.csv", index=False)
    small.run()
    filled = load(small.run(["gaps"]), "gaps")["mean"].to_series().dropna()
    small.table, wanted = holed.dropna(), holed.loc[gap]
    dense = dense_of(small)
    expected = dense.rows(wanted) @ dense.posterior(theta_of(small))[0]
    np.testing.assert_allclose(filled, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("method", "within"), [("rbmc", 0.25), pytest.param("exact", 0.01, marks=slow)]
)
def test_the_mode_is_the_dense_one(tmp_path, method, within):
    small = lasting_case(tmp_path, ["site", "surface"], steps=6, free=True)
    fit, dense = load(small.run(inference={"method": method}), "hyperparameters"), dense_of(small)
    assert fit.parameter.values.tolist()[4:] == ["site_sd", "surface_sd", "surface_range"]
    best = minimize(lambda x: -dense.log_posterior(x), fit.theta.values, options={"gtol": 1e-3}).x
    away = fit.theta.values - best
    assert fit.converged == 1
    assert np.sqrt(away @ np.linalg.solve(fit.theta_covariance.values, away)) < within


@slow
@pytest.mark.parametrize(
    ("ranks", "changes"),
    [
        (3, {"free": True, "terms": ["site", "surface"], "inference": {"partitions": 3}}),
        (
            2,
            {
                "sites": 60,
                "mesh": {"time_step": 1.5},
                "model": {"type": "220"},
                "inference": {"samples": 6},
            },
        ),
        (3, {"inference": {"method": "exact"}}),
        (2, {"free": True, "terms": ["site", "surface"], "backend": "petsc"}),
        (2, {"backend": "petsc", "inference": {"petsc": {"options": "-pc_type bjacobi"}}}),
    ],
)
def test_ranks_and_back_ends_agree(tmp_path, ranks, changes):
    changes = dict(changes)
    backend = changes.pop("backend", "native")
    require(backend == "native" or find_spec("petsc4py"), "needs petsc4py: make petsc")
    small = lasting_case(tmp_path, steps=14, **changes)
    serial, theta = load(small.run(), "posterior"), theta_of(small)
    settings = merged(small.settings, {"inference": {"backend": backend}})
    for stage in ("optimize", "posterior"):
        on_ranks(ranks, stage, settings, tmp_path)
    spread, within = load(small.folder, "posterior"), 1e-5 if backend == "native" else 3e-3
    np.testing.assert_allclose(theta_of(small), theta, atol=within)
    for name in ("field_mean", "field_sd", "lasting_mean", "lasting_sd", "cross_covariance"):
        np.testing.assert_allclose(spread[name], serial[name], atol=within, err_msg=name)


@slow
def test_simulated_terms_are_recovered(tmp_path):
    """Drawn from the Matérn covariance function itself, beside a separable field."""
    rng, sites, days = np.random.default_rng(3), 250, 120
    x, y = rng.uniform(0, 100, (2, sites))
    distance = np.hypot(x - x[:, None], y - y[:, None]) + 1e-9

    def matern(sd, reach, count=1):
        scaled = np.sqrt(8) * distance / reach
        root = np.linalg.cholesky(scaled * k1(scaled) + 1e-8 * np.eye(sites))
        return sd * rng.normal(size=(count, sites)) @ root.T

    field = lfilter([np.sqrt(1 - 0.6**2)], [1, -0.6], matern(1.0, 60, days), axis=0)
    time, offsets = np.arange(days)[:, None], rng.normal(0, 0.8, sites)
    surface, trend = matern(2.0, 50), matern(0.02, 50)
    value = (
        field + offsets + surface + trend * (time - time.mean()) + rng.normal(0, 0.5, field.shape)
    )
    cells = np.broadcast_arrays(np.arange(sites), time, x, y, value)
    table = pd.DataFrame(
        {n: c.ravel() for n, c in zip(["site", "time", *"xy", "value"], cells, strict=True)}
    )
    model = {"type": "102", "terms": ["site", "surface", "surface:time"], "covariates": ["time"]}
    table = table[rng.uniform(size=len(table)) > 0.15]
    fit = parsinv.fit(
        table, data={"columns": {"x": "x", "y": "y"}}, model=model, mesh={"nodes": 350}
    )

    truth = {"site_sd": 0.8, "surface_sd": 2.0, "surface_range": 50}
    truth |= {"surface_time_sd": 0.02, "surface_time_range": 50}
    found = fit.hyperparameters.loc[list(truth)]
    scores = np.log(found.estimate / pd.Series(truth)) / np.log(found.upper / found.lower) * 3.92
    assert fit.converged
    assert (abs(scores) < 3).all(), scores
    ends = [pd.DataFrame({"x": x, "y": y, "time": t}) for t in range(days)]
    at_new_sites = fit.predict(pd.concat(ends))["mean"].values.reshape(days, sites)
    assert np.corrcoef(np.polyfit(time[:, 0], at_new_sites - field, 1)[0], trend[0])[0, 1] > 0.95
    assert np.corrcoef((value - at_new_sites).mean(axis=0), offsets)[0, 1] > 0.8


@slow
def test_a_fit_with_terms_continues_from_its_checkpoint(tmp_path, monkeypatch):
    small = lasting_case(tmp_path, ["site", "surface"], free=True)
    whole = load(small.run((*PREPARE, "optimize")), "hyperparameters")
    evaluate, calls = Objective.evaluate, []

    def failing(*arguments):
        calls.append(1)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return evaluate(*arguments)

    monkeypatch.setattr(Objective, "evaluate", failing)
    with pytest.raises(KeyboardInterrupt):
        small.run(["optimize"])
    resumed = load(small.run(["optimize"]), "hyperparameters")
    assert len(calls) == whole.sizes["step"] + 1
    np.testing.assert_array_equal(resumed.step_theta, whole.step_theta)


def test_a_small_problem_is_factored_by_default(tmp_path):
    small = lasting_case(tmp_path, sites=130, steps=5, mesh={"time_step": 2})
    del small.settings["inference"]
    result, dense = load(small.run(), "posterior"), dense_of(small)
    (mean, covariance), targets = dense.posterior(theta_of(small)), targets_for(small)
    targets["time"] /= 2
    rows, found = dense.rows(targets), parsinv.Fit(small.folder).predict(targets)
    assert (result.method, result.lasting_probes) == ("auto", 0)
    np.testing.assert_allclose(found["mean"], rows @ mean, rtol=1e-7)
    np.testing.assert_allclose(found.sd**2, np.sum(rows @ covariance * rows, axis=1), rtol=1e-7)
