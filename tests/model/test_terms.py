"""A formula's terms, models without a field, and anisotropy, against the dense model."""

import numpy as np
import pytest
import terms_reference as dense
from helpers import PREPARE, Small, station_table
from reference import differences

import parsinv
from parsinv.assembly import prepare
from parsinv.backends.factored.backend import Factored
from parsinv.backends.interface import Need
from parsinv.backends.iterative.backend import Iterative
from parsinv.inference.objective import Objective
from parsinv.linalg.parallel import Team
from parsinv.study import parse_study

slow = pytest.mark.slow
KNOTS = np.arange(6.0)
FIELD = {"range_space": 7.0, "range_time": 6.0, "sigma": 1.2}
SURFACE = {"surface_sd": 0.9, "surface_range": 6.0}
STRETCH = {"anisotropy_x": 1.5, "anisotropy_diagonal": 0.7}


def table_of(family, steps=6, sites=14):
    table, rng = station_table(sites, steps), np.random.default_rng(5)
    table["depth"] = rng.gamma(4, 10, len(table))
    table["gear"] = rng.choice(["net", "pot", "trawl"], len(table))
    if family == "poisson":
        table["value"] = rng.poisson(np.exp(table.value - 1.5))
    return table


def constant(t):
    return [np.ones(len(t))]


def transforms(table, mesh):
    def polynomials(t):
        root = np.linalg.qr(np.vander(table.wind, 3, increasing=True), "r")
        return (np.vander(t.wind, 3, increasing=True) @ np.linalg.inv(root))[:, 1:]

    def columns(t):
        gears, z = (
            dense.levels(table, "gear")(t),
            (t.height - table.height.mean()) / table.height.std(),
        )
        deep = np.log(t.depth).to_numpy()[:, None]
        return [gears, deep, deep * gears[:, 1:], polynomials(t), z, (t.wind + 1) ** 2 * (t.x > 4)]

    return [dense.fixed(columns), dense.field(mesh, KNOTS, "121")]


def smooths(table, mesh):
    depth, wind = dense.spline(table.depth.values, 6), dense.spline(table.wind.values, 4)
    cycle, gears = dense.cyclic_spline(table.y.values, 5, 7), dense.levels(table, "gear")

    def lines(t):
        slopes = gears(t) * (t[["wind"]].to_numpy() - table.wind.mean())
        return [*constant(t), gears(t)[:, 1:], t.depth - table.depth.mean(), slopes]

    def by_gear(t):
        return (gears(t)[:, :, None] * wind(t.wind.values)[:, None]).reshape(len(t), -1)

    return [
        dense.fixed(lines),
        dense.independent(lambda t: depth(t.depth.values), "s_depth_sd"),
        dense.independent(by_gear, "s_wind_by_gear_sd"),
        dense.independent(lambda t: cycle(t.y.values), "s_y_sd"),
        dense.field(mesh, KNOTS, "121"),
    ]


def random_effects(table, mesh):
    return [
        dense.fixed(lambda t: [*constant(t), t.wind]),
        dense.independent(dense.levels(table, "gear"), "gear_sd"),
        dense.independent(dense.levels(table, "gear", "height"), "gear_height_sd"),
        dense.walk(table, KNOTS, "wind", "rw_wind_sd"),
        dense.autoregression(np.linspace(0, 5, 4), "ar1"),
        dense.field(mesh, KNOTS, "121"),
    ]


def two_surfaces(table, mesh):
    return [dense.fixed(constant), dense.surface(mesh), dense.surface(mesh, "surface2")]


def with_field(kind):
    return lambda _, mesh: [
        dense.fixed(constant),
        dense.surface(mesh),
        dense.field(mesh, KNOTS, kind),
    ]


CASES = {
    "transforms": (
        transforms,
        {
            "formula": "0 + gear * log(depth) + poly(wind, 2) + scale(height)"
            " + I((wind + 1)^2 * (x > 4)) + offset(sqrt(depth) / 10)"
        },
        FIELD,
    ),
    "smooths": (
        smooths,
        {"formula": "s(depth, k = 6) + s(wind, by = gear, k = 4) + s(y, k = 5, period = 7)"},
        FIELD | {"s_depth_sd": 0.5, "s_wind_by_gear_sd": 0.3, "s_y_sd": 0.7},
    ),
    "random effects": (
        random_effects,
        {"formula": "(1 + height || gear) + rw(wind) + ar1(1, k = 4)"},
        FIELD
        | {"gear_sd": 0.5, "gear_height_sd": 0.3, "rw_wind_sd": 0.2}
        | {"ar1_sd": 0.6, "ar1_correlation": 0.7},
    ),
    "no field": (
        two_surfaces,
        {"type": "none", "terms": ["surface", "surface2"], "anisotropy": True},
        SURFACE | STRETCH | {"surface2_sd": 0.4, "surface2_range": 2.0},
    ),
    "one time": (
        lambda _, mesh: [dense.fixed(constant), dense.surface(mesh)],
        {"terms": ["surface"]},
        SURFACE,
    ),
    **{
        f"anisotropic {kind}": (
            with_field(kind),
            {"type": kind, "terms": ["surface"], "anisotropy": True},
            SURFACE
            | STRETCH
            | {n: x for n, x in FIELD.items() if kind == "121" or "time" not in n},
        )
        for kind in ("121", "independent")
    },
}
EACH = [
    pytest.param(name, family, marks=[slow] * (family != "gaussian" or "anisotropic" in name))
    for name in CASES
    for family in ("gaussian", "poisson")
    if family == "gaussian" or name in ("transforms", "no field", "random effects")
]


def case(root, name, family):
    terms, model, values = CASES[name]
    table = table_of(family, 1, 60).drop(columns="time") if name == "one time" else table_of(family)
    small = Small.write(root, table, inference={"method": "exact"})
    values = values | {"noise_sd": 0.4} if family == "gaussian" else values
    small.settings["model"] = model | {"family": family, "fixed": values, "effect_precision": 0.05}
    small.settings["mesh"]["margin"] = 4
    del small.settings["optimizer"]
    mesh = dense.mesh_of(small.run(PREPARE))
    offset = [lambda t: np.sqrt(t.depth.to_numpy()) / 10] * (name == "transforms")
    return small, dense.DenseTerms(table, family, terms(table, mesh), *offset), values


@pytest.mark.parametrize(("name", "family"), EACH)
def test_value_gradient_mean_and_sd(tmp_path, name, family):
    small, reference, values = case(tmp_path, name, family)
    start = reference.mode(values)[0]
    with prepare(parse_study(small.settings, "study"), small.folder, Team()) as setup:
        source, parameters = setup.source, setup.source.model.parameters

        def value(x):
            prior = source.priors.log_density(x).sum()
            return reference.log_likelihood(parameters.by_name(x), start) + prior

        theta = parameters.theta_of(values)
        expected, backends = (
            differences(value, theta, 1e-3),
            [Factored(source, Team(), "dissected")],
        )
        if not source.model.factored:
            backends += [Factored(source, Team(), "dense"), Iterative(source, Team(), setup.method)]
        for backend in backends:
            found = Objective(backend).evaluate(theta, Need(1e-8, invert=True))
            np.testing.assert_allclose(found.gradient, expected, rtol=2e-4, atol=2e-4)
            assert found.value is None or found.value == pytest.approx(value(theta), abs=2e-4)

    # Other values of the covariates, some beyond the data's, need the fit's own transforms.
    some, fit = small.table[::9], parsinv.Fit(small.run(("optimize", "posterior")))
    targets = some.assign(depth=some.depth * 1.7, wind=-1.5 * some.wind, y=some.y * 0.9 + 0.4)
    found, rows = fit.predict(targets.drop(columns="site")), reference.rows(targets)
    _, mean, covariance = reference.posterior(values)
    eta, variance = rows @ mean + reference.offset(targets), np.sum(rows @ covariance * rows, 1)
    expected = eta if family == "gaussian" else np.exp(eta + variance / 2)
    np.testing.assert_allclose(found["mean"], expected, rtol=2e-3, atol=1e-4)
    np.testing.assert_allclose(found.get("link_sd", found["sd"]) ** 2, variance, rtol=1e-4)


@slow
@pytest.mark.parametrize("name", ["transforms", "no field", "one time"])
def test_samples_and_errors_left_out(tmp_path, name):
    small, reference, values = case(tmp_path, name, "gaussian")
    fit, targets = parsinv.Fit(small.run(("optimize", "posterior"))), small.table[:5]
    _, mean, covariance = reference.posterior(values)
    rows, draws = reference.rows(targets), np.asarray(fit.sample(targets, 2000))
    expected = rows @ covariance @ rows.T
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.12 * expected.max())
    np.testing.assert_allclose(draws.mean(0), rows @ mean + reference.offset(targets), atol=0.04)

    design, left = reference.design, reference.y - reference.offset(small.table)
    signal = design @ np.linalg.solve(reference.prior(values), design.T)
    inverse = np.linalg.inv(signal + 0.16 * np.eye(len(left)))
    np.testing.assert_allclose(fit.residuals.error, inverse @ left / inverse.diagonal(), atol=1e-4)


def test_curves_are_those_of_the_dense_model(tmp_path):
    small, reference, values = case(tmp_path, "smooths", "gaussian")
    fit, (_, mean, covariance) = (
        parsinv.Fit(small.run(("optimize", "posterior"))),
        reference.posterior(values),
    )
    table, at = small.table, np.array([1.0, 30, 60, 200])
    for column, level in (("depth", "net"), ("wind", "pot")):
        base = table.assign(gear=level)
        rows = np.array(
            [
                reference.rows(base.assign(**{column: x})).mean(axis=0)
                for x in at / 20 ** (column == "wind")
            ]
        )
        rows -= reference.rows(base).mean(axis=0)
        found = fit.smooth(column, at / 20 ** (column == "wind"))
        found = found[found.gear == level] if "gear" in found else found
        np.testing.assert_allclose(found["mean"], rows @ mean, atol=1e-4)
        np.testing.assert_allclose(found["sd"] ** 2, np.sum(rows @ covariance * rows, 1), rtol=1e-4)
    assert list(fit.smooth("depth")) == ["depth", "mean", "sd"]
    assert not any(name.startswith("s(") for name in fit.effects.index)
    with pytest.raises(parsinv.InputError, match=r"Name one of s\(depth\)"):
        fit.smooth("height")


def test_a_new_level_has_the_prior_of_its_slope_too(tmp_path):
    fit = parsinv.Fit(
        case(tmp_path, "random effects", "gaussian")[0].run(("optimize", "posterior"))
    )
    found = fit.predict(table_of("gaussian")[:2].assign(gear="line", height=[0, 3]))
    unseen = found.observation_sd**2 - found.sd**2 - 0.4**2
    np.testing.assert_allclose(unseen, [0.5**2, 0.5**2 + (3 * 0.3) ** 2])
