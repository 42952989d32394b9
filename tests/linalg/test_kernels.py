import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from parsinv import NumericalError
from parsinv.linalg.operators import dense
from parsinv.linalg.operators.banded import Substitution, factor_and_invert
from parsinv.linalg.operators.kronecker import band_to_sparse
from parsinv.linalg.parallel import Team
from parsinv.linalg.solvers.krylov import conjugate_gradients
from parsinv.linalg.solvers.lanczos import lanczos_sample
from parsinv.model.precision import time_matrices


def positive_definite(size, seed=0):
    factor = np.random.default_rng(seed).normal(size=(size, size))
    return factor @ factor.T / size + np.eye(size) / 10


@given(st.integers(1, 300))
def test_dense_inverse_reads_only_the_upper_triangle(size):
    matrix = positive_definite(size)
    np.testing.assert_allclose(dense.invert(np.triu(matrix)), np.linalg.inv(matrix), atol=1e-11)


def test_dense_inverse_refuses_an_indefinite_matrix():
    with pytest.raises(NumericalError, match="not positive definite"):
        dense.invert(positive_definite(150) - np.eye(150) / 2)


@given(st.sampled_from([1, 2]), st.integers(4, 40), st.floats(0.05, 5))
def test_banded_solves_and_inverses(order, steps, rate):
    time = time_matrices(order, steps, 1.0)
    scales = np.array([rate, 2 * rate]) ** np.arange(2 * order, -1, -1)[:, None]
    factor, inverse = factor_and_invert(time, scales, slice(None))
    load = np.random.default_rng(0).normal(size=(1, steps, 2))
    solved = load.copy()
    for backward in (False, True):
        Substitution(Team(), factor, steps, backward).solve(solved)
    for mode in range(2):
        expected = np.linalg.inv(band_to_sparse(np.tensordot(scales[:, mode], time, 1)).toarray())
        np.testing.assert_allclose(solved[0, :, mode], expected @ load[0, :, mode], rtol=1e-6)
        for lag in range(order + 1):
            np.testing.assert_allclose(
                inverse[: steps - lag, lag, mode], np.diag(expected, lag), rtol=1e-7
            )


class Jacobi:
    def __init__(self, matrix):
        self.root = np.sqrt(np.diag(matrix))

    def whiten(self, x):
        return x / self.root

    colour = whiten


def test_conjugate_gradients_meet_each_vectors_tolerance():
    matrix, load = positive_definite(80), np.random.default_rng(1).normal(size=(3, 80))
    load[2] = 0
    solution = np.zeros_like(load)
    conjugate_gradients(
        Team(), lambda x: x @ matrix, lambda r: r, load.copy(), solution, np.array([1e-2, 1e-11, 1])
    )
    residuals = np.linalg.norm(load - solution @ matrix, axis=1)
    assert 1e-4 < residuals[0] < 1e-2
    assert (residuals[1:] < 1e-10).all()


@pytest.mark.parametrize("max_stored", [3, 1000])
def test_lanczos_applies_the_inverse_square_root(max_stored):
    matrix, noise = positive_definite(60), np.random.default_rng(2).normal(size=(4, 60))
    jacobi = Jacobi(matrix)
    root = scipy.linalg.sqrtm(np.linalg.inv(matrix / np.outer(jacobi.root, jacobi.root)))
    samples = lanczos_sample(Team(), lambda x: x @ matrix, jacobi, noise, 1e-11, max_stored)
    np.testing.assert_allclose(samples, noise @ root / jacobi.root, atol=1e-9)
