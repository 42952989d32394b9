"""θ integrated out, against dense sums over a grid and dense derivatives."""

import numpy as np
import pytest
from helpers import (
    FIXED,
    LIMITS,
    PREPARE,
    PRIORS,
    PROBABILITIES,
    Small,
    load,
    on_ranks,
    station_table,
)
from laplace_reference import family_case
from lasting_reference import DenseLasting, priors_for
from reference import differences
from scipy.special import logsumexp

import parsinv

slow = pytest.mark.slow
INTEGRATE = {"hyperparameters": "integrate", "method": "auto"}
LASTING = {"site_sd": 0.6, "surface_sd": 0.6, "surface_range": 9.0}


def case(root, free, terms=(), gradients="auto", **inference):
    """With targets at fitted sites and at new places, and their dense rows and the effects'."""
    fixed = {n: x for n, x in (FIXED | (LASTING if terms else {})).items() if n not in free}
    model = {"fixed": fixed, "terms": list(terms), "priors": PRIORS | priors_for(terms)}
    sections = {"inference": INTEGRATE | inference, "optimizer": {"gradients": gradients}}
    small = Small.write(root, station_table(12, 4), model=model, **sections)
    small.run(PREPARE)
    targets = small.table.sample(12, random_state=0).reset_index(drop=True)
    targets.loc[6:, ["site", "x", "time"]] = "new", 4.2, 1
    targets["time"] = np.r_[targets.time[:9], 0.5, 1.25, 2.5]
    dense = DenseLasting(small.dense(), small.table, list(terms))
    effects = np.eye(dense.design.shape[1])[dense.base.size :][:3]
    return small, targets, dense, np.vstack([dense.rows(targets), effects])


def moments(dense, rows, theta):
    """The rows' mean and covariance, and log p(y | θ), by way of the values' covariance."""
    both, y = np.vstack([dense.design, rows]), dense.base.values
    prior, n = both @ np.linalg.solve(dense.prior(theta), both.T), len(y)
    own = prior[:n, :n] + np.exp(-theta[3]) * np.eye(n)
    shares = np.linalg.solve(own, prior[:n, n:])
    misfit = np.linalg.slogdet(2 * np.pi * own)[1] + y @ np.linalg.solve(own, y)
    return y @ shares, prior[n:, n:] - prior[n:, :n] @ shares, -misfit / 2


def log_prior(theta, i):
    """Exponential in 1 / r_s, 1 / √r_t, σ and the noise's sd."""
    power = [-1, -0.5, 1, -0.5][i]
    limit = LIMITS[i] ** [-1, -0.5, 1, 1][i]
    scaled = -np.log(PROBABILITIES[i]) * np.exp(power * theta[i]) / limit
    return np.log(abs(power) * scaled) - scaled


def answers(fit, targets):
    found = fit.predict(targets)
    return (np.r_[found[name], fit.effects[name]] for name in ("mean", "sd"))


@pytest.mark.parametrize(
    ("free", "reach", "count", "slack"),
    [
        pytest.param([2, 3], (-7, 12), 27, 0.03, marks=slow),
        pytest.param([0, 2], (-7, 12), 29, 0.03, marks=slow),
        pytest.param([1], (-7, 25), 81, 0.03),
        # A composite design does not reach as far along the ridge that widens the intercept.
        pytest.param([0, 2, 3], (-5, 8), 14, 0.06, marks=slow),
    ],
)
def test_a_mixture_has_the_sds_the_evidence_and_the_limits_of_a_grid(
    tmp_path, free, reach, count, slack
):
    small, targets, dense, rows = case(tmp_path, [list(FIXED)[i] for i in free])
    fit, found = parsinv.Fit(small.run()), load(small.folder, "hyperparameters")
    sds = np.sqrt(np.diag(found.theta_covariance))
    axes = [found.theta.values[i] + sds[i] * np.linspace(*reach, count) for i in free]
    grid = np.tile(found.theta.values, (count ** len(free), 1))
    grid[:, free] = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(free), -1)).T
    means, covariances, logs = map(
        np.array, zip(*(moments(dense, rows, t) for t in grid), strict=True)
    )
    logs += sum(log_prior(grid.T, i) for i in free)
    weights = np.exp(logs - logsumexp(logs))
    mean = weights @ means
    sd = np.sqrt(weights @ (np.einsum("kii->ki", covariances) + (means - mean) ** 2))

    ours, our_sd = answers(fit, targets)
    np.testing.assert_allclose(our_sd, sd, rtol=slack)
    assert (abs(ours - mean) < slack * sd).all()
    noise = fit.predict(targets).observation_sd ** 2 - our_sd[:-3] ** 2
    np.testing.assert_allclose(noise, weights @ np.exp(-grid[:, 3]), rtol=slack)
    cell = np.prod([axis[1] - axis[0] for axis in axes])
    assert fit.log_evidence == pytest.approx(logsumexp(logs) + np.log(cell), abs=3 * slack)
    for k, (i, axis) in enumerate(zip(free, axes, strict=True)):
        mass = (
            np.moveaxis(weights.reshape([count] * len(free)), k, 0).reshape(count, -1).sum(axis=1)
        )
        ends = np.interp([0.025, 0.975], np.cumsum(mass), axis + (axis[1] - axis[0]) / 2)
        np.testing.assert_allclose(found.theta_limit[:, i], ends, atol=0.4 * sds[i])
    if 0 in free:  # The test can tell: the mode alone misses.
        at_mode = np.sqrt(np.diag(moments(dense, rows, found.theta.values)[1]))
        assert abs(at_mode / sd - 1).max() > slack


def check_samples(fit, targets, mean, covariance):
    draws, sd = fit.sample(targets, 4000).values, np.sqrt(np.diag(covariance))
    assert (abs(draws.mean(axis=0) - mean) < 0.07 * sd).all()
    assert (abs(np.cov(draws.T) - covariance) < 0.1 * np.outer(sd, sd)).all()


@slow
def test_a_mixture_with_lasting_terms_is_that_of_its_points(tmp_path):
    small, targets, dense, rows = case(tmp_path, ["sigma", "site_sd"], ["site", "surface"])
    fit, found = parsinv.Fit(small.run()), load(small.folder, "hyperparameters")
    weights, points = found.point_weight.values, found.point_theta.values
    means, covariances, _ = map(
        np.array, zip(*(moments(dense, rows, t) for t in points), strict=True)
    )
    mean = weights @ means
    covariance = np.tensordot(weights, covariances, 1) + np.cov(means.T, aweights=weights, ddof=0)
    np.testing.assert_allclose(
        list(answers(fit, targets)), [mean, np.sqrt(np.diag(covariance))], 1e-6
    )
    check_samples(fit, targets, mean[:-3], covariance[:-3, :-3])
    sd = np.sqrt(
        sum(w * np.diag(dense.posterior(t)[1]) for w, t in zip(weights, points, strict=True))
        + np.diag(
            np.cov([dense.posterior(t)[0] for t in points], rowvar=False, aweights=weights, ddof=0)
        )
    )
    posterior = load(small.folder, "posterior")
    ours = np.r_[posterior.field_sd.values.ravel(), posterior.effect_sd, posterior.lasting_sd]
    np.testing.assert_allclose(ours, sd, 1e-6)


@pytest.mark.parametrize(
    ("terms", "method", "ranks"),
    [
        ([], "exact", 1),
        (["site", "surface"], "auto", 1),
        pytest.param(["site", "surface"], "exact", 3, marks=slow),
    ],
)
def test_without_a_rule_the_mean_moves_with_theta_to_first_order(tmp_path, terms, method, ranks):
    free = ["range_space", "sigma", "noise_sd", *["site_sd"] * bool(terms)]
    small, targets, dense, rows = case(tmp_path, free, terms, "probes", method=method)
    small.run(["optimize", "posterior"][: 1 + (ranks == 1)])
    if ranks > 1:
        on_ranks(ranks, "posterior", small.settings, tmp_path)
    fit, found = parsinv.Fit(small.folder), load(small.folder, "hyperparameters")
    mean, given, _ = moments(dense, rows, theta := found.theta.values)
    slopes = differences(lambda t: moments(dense, rows, t)[0], theta, 1e-4)
    covariance = given + slopes.T @ found.theta_covariance.values @ slopes
    sd = np.sqrt(np.diag(covariance))
    assert (sd / np.sqrt(np.diag(given))).max() > 1.03
    np.testing.assert_allclose(list(answers(fit, targets)), [mean, sd], 3e-3, 1e-4)
    check_samples(fit, targets, mean[:-3], covariance[:-3, :-3])
    assert fit.log_evidence is None


@pytest.mark.parametrize("method", ["auto", pytest.param("exact", marks=slow)])
def test_under_a_family_the_mode_moves_as_fits_at_nearby_theta_do(tmp_path, method):
    small = family_case(tmp_path, "negative_binomial", inference=INTEGRATE | {"method": method})
    known = small.settings["model"]["fixed"]
    fixed = {name: known[name] for name in ("range_space", "range_time")}
    fit, found = (
        parsinv.Fit(small.run(model={"fixed": fixed})),
        load(small.folder, "hyperparameters"),
    )
    widened = fit.predict(small.table).link_sd.values

    def at(step):
        moved = np.exp(found.theta.values[2:] + step)
        settings = {"fixed": fixed | {"sigma": float(moved[0]), "size": float(moved[1])}}
        folder = small.run(model=settings, inference={"hyperparameters": "mode"})
        return parsinv.Fit(folder).predict(small.table)

    slopes = differences(lambda step: at(step).link_mean.values, np.zeros(2), 0.01)
    added = np.einsum("ir,ij,jr->r", slopes, found.theta_covariance.values[2:, 2:], slopes)
    np.testing.assert_allclose(widened**2 - at(0).link_sd ** 2, added, atol=0.03 * added.max())


def test_known_hyperparameters_leave_the_marginal_likelihood(tmp_path):
    small, targets, dense, rows = case(tmp_path, [])
    fit = parsinv.Fit(small.run())
    mean, covariance, evidence = moments(
        dense, rows, load(small.folder, "hyperparameters").theta.values
    )
    assert fit.log_evidence == pytest.approx(evidence, abs=1e-6)
    np.testing.assert_allclose(
        list(answers(fit, targets)), [mean, np.sqrt(np.diag(covariance))], 1e-5
    )
    assert parsinv.Fit(small.run(inference={"hyperparameters": "mode"})).log_evidence is None
