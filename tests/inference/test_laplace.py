"""The Laplace approximation, factored and on the solvers, against the dense one."""

import json
import sys
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from helpers import PREPARE, command, load, merged, on_ranks, require, station_table
from laplace_reference import OWN, DenseLaplace, family_case
from reference import differences

import parsinv
from parsinv.assembly import prepare
from parsinv.backends.factored.backend import Factored
from parsinv.backends.interface import Need
from parsinv.backends.iterative.backend import Iterative
from parsinv.backends.iterative.engine import Engine
from parsinv.inference.objective import Objective
from parsinv.linalg.parallel import Team
from parsinv.posterior.prediction import predict
from parsinv.study import parse_study

slow = pytest.mark.slow
TERMS = ["site", "surface:height"]
CASES = [
    ("negative_binomial", [], 1),
    *(pytest.param(name, [], 1, marks=slow) for name in OWN if name != "negative_binomial"),
    pytest.param("tweedie", TERMS, 1.5, marks=slow),
    pytest.param("student", ["site"], 1, marks=slow),
]


@contextmanager
def problem_of(small, **inference):
    study = parse_study(merged(small.settings, {"inference": inference}), "study")
    with prepare(study, small.folder, Team()) as setup:
        yield setup, setup.source.model.parameters.theta_of(study.model.fixed.given())


def stacked(result, what):
    parts = [f"{part}_{what}" for part in ("field", "effect", "lasting")]
    return np.concatenate([result[name].values.ravel() for name in parts if name in result])


@pytest.mark.parametrize(("name", "terms", "step"), CASES)
def test_mode_mean_and_sds(tmp_path, name, terms, step):
    small = family_case(tmp_path, name, terms, mesh={"time_step": step})
    small.run(PREPARE)
    dense = DenseLaplace(small)
    mode, mean, covariance = dense.posterior(small.settings["model"]["fixed"])
    for method in ("auto", "exact"):
        result = load(
            small.run(("optimize", "posterior"), inference={"method": method}), "posterior"
        )
        np.testing.assert_allclose(stacked(result, "mode"), mode, atol=1e-6)
        np.testing.assert_allclose(stacked(result, "mean"), mean, atol=5e-4)
        np.testing.assert_allclose(stacked(result, "sd"), np.sqrt(np.diag(covariance)), rtol=1e-6)

        fit, targets = parsinv.Fit(small.folder), small.table[:40]
        rows = dense.gaussian.rows(targets)
        with fit._fit.opened() as posterior:
            found = predict(posterior, fit._fit.domain.mesh, fit._request(targets).targets())
        np.testing.assert_allclose(found[0], rows @ mean, atol=5e-4)
        np.testing.assert_allclose(found[1] ** 2, np.sum(rows @ covariance * rows, 1), rtol=1e-5)


@pytest.mark.parametrize(("name", "terms", "step"), CASES)
def test_value_and_gradient(tmp_path, name, terms, step):
    small = family_case(tmp_path, name, terms, mesh={"time_step": step})
    small.run(PREPARE)
    dense = DenseLaplace(small)
    within = 1e-3 if name == "student" else 1e-4  # Its quadrature is coarser than ours.
    start = dense.mode(small.settings["model"]["fixed"])[0]
    with problem_of(small, method="exact") as (setup, theta):
        source = setup.source

        def value(x):
            named = source.model.parameters.by_name(x)
            return dense.log_likelihood(named, start) + source.priors.log_density(x).sum()

        expected, need = differences(value, theta, 1e-3), Need(1e-8, invert=True)
        if name == "student":
            held = dense.expected_fit(small.settings["model"]["fixed"])
            named, prior = source.model.parameters.by_name, source.priors.log_density
            expected[3:5] = differences(lambda x: held(named(x)) + prior(x).sum(), theta, 1e-3)[3:5]
        found = Objective(Iterative(source, Team(), setup.method)).evaluate(theta, need)
        np.testing.assert_allclose(found.gradient, expected, rtol=1e-4, atol=within)
        rise = value(theta + 0.2) - value(theta)
        for way in ("dense", "banded", "dissected"):
            objective = Objective(Factored(source, Team(), way))
            here, there = (objective.evaluate(x, need) for x in (theta, theta + 0.2))
            np.testing.assert_allclose(here.gradient, expected, rtol=1e-4, atol=within)
            if name != "student":
                assert there.value - here.value == pytest.approx(rise, abs=1e-4)


@slow
@pytest.mark.parametrize(
    ("name", "terms", "invert"),
    [("tweedie", [], False), ("binomial", TERMS, False), ("poisson", TERMS, True)],
)
def test_drawn_gradients_are_unbiased_with_the_noise_they_report(tmp_path, name, terms, invert):
    small = family_case(tmp_path, name, terms)
    small.run(PREPARE)
    with problem_of(small, method="rbmc") as (setup, theta):
        exact = (
            Objective(Factored(setup.source, Team(), "banded")).evaluate(theta, Need(0)).gradient
        )
        methods = [replace(setup.method, seed=seed) for seed in range(25)]
        objectives = (Objective(Iterative(setup.source, Team(), method)) for method in methods)
        points = [objective.evaluate(theta, Need(1e-3, invert)) for objective in objectives]
    errors = np.array([point.gradient - exact for point in points])
    reported = np.sqrt(np.mean([np.diag(point.noise) for point in points], axis=0))
    assert (abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / 5).all()
    np.testing.assert_allclose(errors.std(axis=0), reported, rtol=0.6)


@pytest.mark.parametrize(("name", "terms"), [("negative_binomial", TERMS), ("poisson", [])])
def test_the_information_is_that_of_the_working_values(tmp_path, name, terms):
    small = family_case(tmp_path, name, terms)
    small.run(PREPARE)
    dense, fixed = DenseLaplace(small), small.settings["model"]["fixed"]
    eta = dense.design @ dense.mode(fixed)[0]
    _, slope, weight = dense.derivatives(eta, fixed)
    with problem_of(small, method="exact") as (setup, theta):
        source, model = setup.source, setup.source.model

        def marginal(x):
            prior = dense.prior(model.parameters.by_name(x))
            return dense.design @ np.linalg.solve(prior, dense.design.T) + np.diag(1 / weight)

        w = differences(marginal, theta, 1e-4) @ slope
        expected = w @ np.linalg.solve(marginal(theta), w.T) / 2
        expected += np.diag(source.priors.curvature(theta))
        latent = np.delete(np.arange(len(theta)), model.places(model.likelihood))
        backends = Iterative(source, Team(), setup.method), Factored(source, Team(), "dense")
        solved, factored = (
            Objective(b).evaluate(theta, Need(1e-6, True, True)).information for b in backends
        )
    block = np.ix_(latent, latent)
    np.testing.assert_allclose(factored[block], expected[block], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(solved, factored, rtol=1e-3, atol=1e-3)


def test_the_control_variate_has_the_present_weights(tmp_path):
    """A slight change of weights keeps the coarse problem, but only as a preconditioner."""
    small = family_case(tmp_path, "poisson", ["site"])
    small.run(PREPARE)
    with problem_of(small, method="rbmc") as (setup, theta):
        weights = np.full(len(small.table), 2.0)
        used, new = (Iterative(setup.source, Team(), setup.method).at(theta) for _ in range(2))
        first = used.linearise(weights, 0.1).state.joint.coarse
        assert used.linearise(1.05 * weights, 0.1).state.joint.coarse is first
        found, fresh = (
            latent.linearise(1.05 * weights, 0.1, final=True).state.joint.coarse.covariance
            for latent in (used, new)
        )
    np.testing.assert_allclose(found.toarray(), fresh.toarray(), atol=1e-12)


@slow
@pytest.mark.parametrize("terms", [[], ["site", "surface"]])
@pytest.mark.parametrize("steps_serve", [True, False])
def test_rbmc_sds_with_either_preconditioner(tmp_path, monkeypatch, terms, steps_serve):
    monkeypatch.setattr(Engine, "_steps_serve", lambda *_: steps_serve)
    inference = {"method": "rbmc", "partitions": 3, "overlap": 1}
    small = family_case(tmp_path, "poisson", terms, steps=18, inference=inference)
    result = load(small.run(), "posterior")
    _, mean, covariance = DenseLaplace(small).posterior(small.settings["model"]["fixed"])
    sd, error = np.sqrt(np.diag(covariance)), result.field_sd_error.values.ravel()
    assert error.max() > 0
    assert (abs(stacked(result, "sd") - sd)[: len(error)] < 6 * error + 1e-3).all()
    assert (abs(stacked(result, "mean") - mean) < 0.02 * sd).all()


GRADIENTS = """
import json, sys
from parsinv.assembly import prepare
from parsinv.backends.interface import Need
from parsinv.backends.iterative.backend import Iterative
from parsinv.inference.objective import Objective
from parsinv.inference.optimiser.search import starting_point
from parsinv.linalg.parallel import Team
from parsinv.study import load_study

study, team = load_study(sys.argv[1]), Team.world()
with prepare(study, study.folder, team) as setup:
    objective = Objective(Iterative(setup.source, team, setup.method))
    point = objective.evaluate(starting_point(study, setup.source)[0], Need(1e-4))
found = team.collect(point.gradient.tolist())
team.once(lambda: print(json.dumps(found)))
"""


@slow
@pytest.mark.parametrize("forecast", [0, 3])
def test_all_ranks_find_the_gradient_of_one(tmp_path, forecast):
    """Or they would take different steps, and wait for each other for ever."""
    small = family_case(tmp_path, "poisson", ["site"], steps=16, mesh={"forecast": forecast})
    small.run(PREPARE)
    script = sys.executable, "-c", GRADIENTS, json.dumps(small.settings)
    (alone,), (first, second) = (
        json.loads(command("mpiexec", "-n", ranks, *script, cwd=tmp_path).stdout.splitlines()[-1])
        for ranks in (1, 2)
    )
    assert first == second
    np.testing.assert_allclose(first, alone, atol=0.02)


@slow
@pytest.mark.parametrize(
    ("name", "terms", "ranks", "backend"),
    [("tweedie", [], 3, "native"), ("poisson", ["site"], 2, "petsc"), ("student", [], 2, "native")],
)
def test_the_solvers_find_the_factors_mode_on_any_ranks(tmp_path, name, terms, ranks, backend):
    require(backend == "native" or find_spec("petsc4py"), "needs petsc4py")
    small = family_case(tmp_path, name, terms, steps=16, mesh={"time_step": 1.5})
    small.settings["model"]["fixed"] = {}
    exact = load(small.run(optimizer={"gradients": "factor"}), "hyperparameters")
    sds = load(small.folder, "posterior").field_sd
    settings = merged(small.settings, {"inference": {"method": "exact", "backend": backend}})
    for stage in ("optimize", "posterior"):
        on_ranks(ranks, stage, settings, tmp_path)
    fit = load(small.folder, "hyperparameters")
    miss = (fit.theta - exact.theta).values
    assert fit.converged == 1
    assert "factor" not in fit.step_phase
    assert miss @ np.linalg.solve(exact.theta_covariance.values, miss) < 0.05**2
    np.testing.assert_allclose(load(small.folder, "posterior").field_sd, sds, rtol=0.02)


@slow
@pytest.mark.parametrize(("dof", "low", "high"), [(4, 3.2, 5.2), (40, 18, np.inf)])
def test_students_tails_are_recovered(dof, low, high):
    table, rng = station_table(120, 25), np.random.default_rng(0)
    field = np.sin(table.x / 2 + table.time) + np.cos(table.y / 2 - table.time / 2)
    table["value"] = field + 0.3 * rng.standard_t(dof, len(table))
    data, model = {"columns": {"x": "x", "y": "y"}}, {"family": "student", "type": "102"}
    fit = parsinv.fit(table, data=data, mesh={"nodes": 150, "at_sites": False}, model=model)
    assert fit.converged
    assert low < fit.hyperparameters.estimate["dof"] < high


@slow
def test_a_rank_may_have_no_observations(tmp_path):
    changes = {"mesh": {"forecast": 14}, "inference": {"method": "exact"}}
    small = family_case(tmp_path, "poisson", ["site"], **changes)
    alone = load(small.run(), "posterior")
    on_ranks(2, "posterior", small.settings, tmp_path)
    for what in ("mean", "mode", "sd"):
        shared = stacked(load(small.folder, "posterior"), what)
        np.testing.assert_allclose(shared, stacked(alone, what), atol=1e-6)


@slow
def test_a_long_period_starts_on_a_window(tmp_path):
    small = family_case(tmp_path, "poisson", steps=1100, sites=6)
    small.settings["model"]["fixed"] = {}
    exact = load(small.run(optimizer={"gradients": "factor"}), "hyperparameters")
    fit = load(small.run(("optimize",)), "hyperparameters")
    miss = (fit.theta - exact.theta).values
    assert (fit.converged, fit.step_phase[0]) == (1, "window")
    assert miss @ np.linalg.solve(exact.theta_covariance.values, miss) < 0.15**2
