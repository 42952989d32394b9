"""Each family against differences, SciPy's distributions and its own draws."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.likelihoods.censored import Censored
from parsinv.posterior.root_predictive import RootPredictive

THETA = {
    "gaussian": [0.7],
    "student": [0.7, 1.0],
    "poisson": [],
    "negative_binomial": [0.4],
    "binomial": [],
    "gamma": [0.9],
    "lognormal": [-0.35],
    "tweedie": [0.5, -0.3],
    "censored": [-0.6],
}
ETA, SIZE = np.linspace(-2, 3, 12), np.tile([1.0, 4, 9], 4)


def sample(name):
    theta = np.array(THETA[name])
    family = (Censored(0.1) if name == "censored" else LIKELIHOODS[name]).at(theta)
    return family, theta, family.draw(theta, ETA, SIZE, np.random.default_rng(1))


def change(function, x, step=1e-5):
    return (function(x + step) - function(x - step)) / (2 * step)


@pytest.mark.parametrize("name", THETA)
def test_derivatives_match_differences(name):
    family, theta, y = sample(name)
    found, close = family.derivatives(theta, y, ETA, SIZE), {"rtol": 1e-6, "atol": 1e-7}
    slope = change(lambda eta: family.log_density(theta, y, eta, SIZE), ETA)
    bend, skew = change(lambda eta: np.array(family.derivatives(theta, y, eta, SIZE)[:2]), ETA)
    np.testing.assert_allclose(found.slope, slope, **close)
    np.testing.assert_allclose(found.skew, skew, **close)
    if name != "student":
        np.testing.assert_allclose(found.weight, -bend, **close)


def test_students_weight_is_the_expected_information():
    family, theta, _ = sample("student")

    def integrand(y):
        at = theta, np.array([y]), np.zeros(1), np.ones(1)
        return (family.derivatives(*at).slope ** 2 * np.exp(family.log_density(*at))).item()

    weight = family.derivatives(theta, ETA, ETA, SIZE).weight
    np.testing.assert_allclose(weight, quad(integrand, -np.inf, np.inf)[0])


def test_densities_are_the_named_ones():
    mean, sd, dof, k, shape = SIZE * np.exp(ETA), np.exp(-0.35), 2 + np.e, np.exp(0.4), np.exp(0.9)
    for name, known in {
        "gaussian": stats.norm(ETA, sd),
        "student": stats.t(dof, ETA, sd * np.sqrt(1 - 2 / dof)),
        "poisson": stats.poisson(mean),
        "negative_binomial": stats.nbinom(k, k / (k + mean)),
        "binomial": stats.binom(SIZE.astype(int), 1 / (1 + np.exp(-ETA))),
        "gamma": stats.gamma(shape, scale=mean / shape),
        "lognormal": stats.lognorm(sd, scale=mean * np.exp(-(sd**2) / 2)),
    }.items():
        family, theta, y = sample(name)
        expected = known.logpmf(y) if family.whole else known.logpdf(y)
        np.testing.assert_allclose(family.log_density(theta, y, ETA, SIZE), expected)
        for at in (y, y - 1, y + 0.5):
            np.testing.assert_allclose(family.cdf(theta, at, ETA, SIZE), known.cdf(at))
        np.testing.assert_allclose(family.mean(ETA, SIZE), known.mean())
        np.testing.assert_allclose(family.variance(theta, ETA, SIZE), known.var())


@pytest.mark.parametrize(("phi", "p", "mean"), [(2, 1.5, 3), (0.01, 1.2, 50), (11, 1.9, 0.2)])
def test_tweedie_is_a_poisson_sum_of_gammas(phi, p, mean):
    family, theta = LIKELIHOODS["tweedie"], np.log([phi, (p - 1) / (2 - p)])
    y, events = mean * np.array([0.97, 1.0, 1.1]), np.arange(1, 9000)[:, None]
    rate = mean ** (2 - p) / (phi * (2 - p))
    chance = stats.poisson(rate).pmf(events)
    sums = stats.gamma(events * (2 - p) / (p - 1), scale=phi * (p - 1) * mean ** (p - 1))
    at = np.log([mean]), np.ones(1)
    density = np.exp(family.log_density(theta, y, *at))
    np.testing.assert_allclose(density, (chance * sums.pdf(y)).sum(axis=0), rtol=1e-8)
    below = np.exp(-rate) + (chance * sums.cdf(y)).sum(axis=0)
    np.testing.assert_allclose(family.cdf(theta, y, *at), below, atol=1e-7)
    assert family.log_density(theta, np.zeros(1), *at) == pytest.approx(-rate)


@pytest.mark.parametrize("name", THETA)
def test_draws_follow_the_distribution(name):
    family, theta, y = sample(name)
    draws = family.draw(theta, np.tile(ETA, (4000, 1)), SIZE, np.random.default_rng(0))
    error = np.sqrt(family.variance(theta, ETA, SIZE) / 4000)
    assert (abs(draws.mean(axis=0) - family.mean(ETA, SIZE)) < 4 * error).all()
    np.testing.assert_allclose(
        (draws <= y).mean(axis=0), family.cdf(theta, y, ETA, SIZE), atol=0.03
    )


def test_censored_predictions_against_integrals():
    family, theta, _ = sample("censored")
    at = np.array([0.4]), np.array([0.9]), np.array([0.5]), np.ones(1)
    found, cut = RootPredictive(family, theta, *at), np.sqrt(0.1)
    root = stats.norm(0.4, np.sqrt(0.9**2 + 0.5**2 + np.exp(0.6)))
    first, second = (root.expect(lambda z, k=k: z**k, lb=cut) for k in (2, 4))
    np.testing.assert_allclose(found.mean, first)
    np.testing.assert_allclose(found.observation_sd, np.sqrt(second - first**2))
    np.testing.assert_allclose(found.observation_exceedance(0), root.sf(cut))
    np.testing.assert_allclose(found.observation_quantile(0.9), root.ppf(0.9) ** 2)
    assert found.observation_quantile(0.2) == 0

    def given(eta):
        return stats.norm(eta, np.sqrt(0.25 + np.exp(0.6))).expect(np.square, lb=cut)

    nodes, shares = np.polynomial.hermite_e.hermegauss(12)
    values = np.array([given(0.4 + 0.9 * node) for node in nodes])
    np.testing.assert_allclose(found.sd**2, np.average((values - first) ** 2, weights=shares), 1e-5)
    np.testing.assert_allclose(found.exceedance(given(1.3)), stats.norm.sf(1))
