"""Algorithm 6 as printed, on a problem whose dense log posterior is known."""

import numpy as np
import pytest
from helpers import FIXED, LIMITS, PROBABILITIES, Small, load
from reference import differences, log_prior

FREE = FIXED | {"sigma": None, "noise_sd": None}


def fitted(root, optimizer, **inference):
    small = Small.write(root, model={"fixed": FREE}, optimizer=optimizer, inference=inference)
    fit, dense = load(small.run(), "hyperparameters"), small.dense()

    def gradient(theta):
        return differences(
            lambda x: dense.log_likelihood(x) + log_prior(x, LIMITS, PROBABILITIES), theta, 1e-4
        )

    return fit, gradient


def test_diagonal_newton_stops_by_the_papers_rule(tmp_path):
    fit, gradient = fitted(tmp_path, {"algorithm": "diagonal_newton"}, method="exact")
    first, last = (np.linalg.norm(gradient(theta)[2:]) for theta in fit.step_theta.values[[0, -1]])
    assert fit.converged == 1
    assert last < 1e-3 * first


def test_gradient_ascent_follows_its_schedule(tmp_path):
    optimizer = {
        "algorithm": "gradient_ascent",
        "learning_rate": 0.004,
        "decay": 0.8,
        "cycle": 3,
        "max_steps": 5,
    }
    fit, gradient = fitted(tmp_path, optimizer, method="exact")
    path = fit.step_theta.values
    for k in range(5):
        np.testing.assert_allclose(
            (path[k + 1] - path[k])[2:], 0.004 * 0.8 ** (k % 3) * gradient(path[k])[2:], rtol=1e-3
        )
    assert fit.converged == 0


def test_rbmc_on_prior_and_posterior_gives_the_whole_gradient(tmp_path):
    optimizer = {"algorithm": "gradient_ascent", "learning_rate": 1e-3, "max_steps": 1}
    fit, gradient = fitted(
        tmp_path, optimizer, partitions=2, overlap=3, samples=400, control_variate=False
    )
    assert fit.step_gradient.values[0] == pytest.approx(gradient(fit.step_theta.values[0]), abs=0.1)
