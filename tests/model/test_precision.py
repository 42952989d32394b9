"""Each model's variance and ranges against the continuous theory (Lindgren et al. 2020)."""

import numpy as np
import pytest
from scipy.special import eval_legendre, gamma, kv

from parsinv.linalg.operators.banded import factor_and_invert
from parsinv.linalg.operators.kronecker import band_to_sparse
from parsinv.model.meshes.meshing import MeshOptions, triangulate
from parsinv.model.meshes.sphere import icosphere
from parsinv.model.model import Model
from parsinv.model.precision import SpaceTimeModel, sphere_series
from parsinv.model.priors import Priors

RANGE, RANGE_TIME, SIGMA, STEPS, STEP = 1.5, 8.0, 1.7, 200, 0.1
THETA = np.log([RANGE, RANGE_TIME, SIGMA])
KINDS = ["102", "121", "202", "220"]


@pytest.fixture(scope="module", params=["plane", "sphere"])
def space(request):
    square = np.random.default_rng(0).uniform(-1.6, 1.6, (3000, 2))
    mesh = (
        icosphere(11)
        if request.param == "sphere"
        else triangulate(square, MeshOptions(0.11, margin=2))[0]
    )
    return mesh, SpaceTimeModel("121", mesh, STEPS, STEP).laplacian_modes()


def mode_bands(kind, mesh, modes):
    model = SpaceTimeModel(kind, mesh, STEPS, STEP)
    precision = model.operators(THETA)[0]
    return precision.time, np.array([modes.diagonal(matrix) for matrix in precision.space])


@pytest.mark.parametrize("kind", KINDS)
def test_variance_and_spatial_range_at_every_time(space, kind):
    mesh, modes = space
    alpha = 3 if kind == "220" else 2
    g_s = np.sqrt(8 * (alpha - 1)) / RANGE
    centre = np.argmin(np.linalg.norm(mesh.nodes - (mesh.nodes[600] if mesh.radius else 0), axis=1))
    distance = np.linalg.norm(mesh.nodes - mesh.nodes[centre], axis=1)
    ring = (distance > 0.4) & (distance < 1.55)
    if mesh.radius:
        k = np.arange(300)[:, None]
        weights = (2 * k + 1) / (g_s**2 + k * (k + 1.0)) ** alpha
        theory = (weights * eval_legendre(k, 1 - distance[ring] ** 2 / 2)).sum(
            axis=0
        ) / weights.sum()
    else:
        scaled = g_s * distance[ring]
        theory = 2 ** (2 - alpha) / gamma(alpha - 1) * scaled ** (alpha - 1) * kv(alpha - 1, scaled)
    variances = factor_and_invert(*mode_bands(kind, mesh, modes), slice(None))[1][:, 0]
    for t in (0, 1, STEPS // 2, STEPS - 1):
        covariance = modes.vectors @ (variances[t] * modes.vectors[centre]) / SIGMA**2
        assert covariance[centre] == pytest.approx(1, abs=0.05)
        np.testing.assert_allclose(covariance[ring], theory, atol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_the_spatial_mean_has_the_temporal_range_from_either_end(space, kind):

    time, scales = mode_bands(kind, *space)
    covariance = np.linalg.inv(band_to_sparse(np.tensordot(scales[:, 0], time, 1)).toarray())
    scaled = np.sqrt(8 * (int(kind[0]) - 0.5)) * STEP * np.arange(100) / RANGE_TIME
    theory = np.exp(-scaled) * (1 + scaled * (kind[0] == "2"))
    for row in (covariance[0], covariance[90, 90:], covariance[-1, ::-1]):
        np.testing.assert_allclose(row[:100] / covariance[100, 100], theory, atol=1e-3)


@pytest.mark.parametrize("gamma_squared", [1e-3, 1.0, 1e4, 1e8])
def test_the_sphere_series_is_summed_to_full_precision(gamma_squared):
    k = np.arange(3e6)
    terms = (2 * k + 1) / (gamma_squared + k * (k + 1)) ** 2
    tail = 1 / (gamma_squared - 0.25 + len(k) ** 2)
    assert sphere_series(gamma_squared, 2) == pytest.approx(
        (terms.sum() + tail) / (4 * np.pi), rel=1e-12
    )


def test_priors_put_the_stated_probability_beyond_their_limits():
    priors = Priors(
        Model().parameters, np.array([200, 3, 20, 10.0]), np.array([0.05, 0.1, 0.2, 0.3])
    )
    theta = np.linspace(-40, 50, 900_001)[:, None]
    mass = np.exp(priors.log_density(theta)) * 1e-4
    beyond = np.hstack([theta < np.log([200, 3]), theta > np.log(20), np.exp(-theta / 2) > 10])
    np.testing.assert_allclose(mass.sum(axis=0), 1, atol=1e-6)
    np.testing.assert_allclose((mass * beyond).sum(axis=0), priors.probabilities, atol=1e-4)
