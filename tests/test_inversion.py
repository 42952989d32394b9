"""The public selected inversion, against dense inverses."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import xarray as xr
from helpers import command
from hypothesis import given
from hypothesis import strategies as st

from parsinv import InputError, sample_gaussian, selected_inverse
from parsinv.linalg.general.ichol import IncompleteCholesky

SAMPLED = ["overlapping", "parallel", "recursive", "monte_carlo", "hutchinson", "basic_rbmc"]


def grid(side=15, shift=0.3):
    line = sp.csgraph.laplacian(sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side)))
    return sp.csr_array(sp.kronsum(line, line) + shift * sp.eye_array(side**2))


def error_on_pattern(result, matrix):
    entries = result.entries.tocoo()
    assert (entries.nnz, abs(entries - entries.T).max()) == (matrix.nnz, 0)
    return entries.data - np.linalg.inv(matrix.toarray())[entries.row, entries.col]


@given(st.integers(1, 200), st.floats(0, 0.05), st.integers(1, 6), st.integers(0, 99))
def test_exact_on_random_matrices(size, density, partitions, seed):
    factor = sp.random_array((size, size), density=density, rng=seed)
    matrix = sp.csr_array(factor @ factor.T + sp.eye_array(size) / 10)
    result = selected_inverse(matrix, method="exact", pattern=True, partitions=partitions)
    assert abs(error_on_pattern(result, matrix)).max() < 1e-10
    assert not result.diagonal_error.any()


@pytest.mark.parametrize("method", SAMPLED)
def test_unbiased_with_honest_errors(method):
    options = {"method": method, "pattern": True, "partitions": 4, "overlap": 1, "samples": 40}
    results = [selected_inverse(grid(), seed=seed, **options) for seed in range(15)]
    errors = np.array([error_on_pattern(result, grid()) for result in results])
    reported = np.sqrt(np.mean([result.entries_error.data**2 for result in results], axis=0))
    scores = errors / (reported + 1e-9)
    assert np.sqrt(np.mean(scores[:, reported > 1e-7] ** 2)) == pytest.approx(1, abs=0.15)
    assert abs(scores.mean(axis=0)).max() * np.sqrt(15) < 5


def test_more_conditioning_means_less_error():
    exact = np.diag(np.linalg.inv(grid().toarray()))
    order = ["monte_carlo", "basic_rbmc", "parallel", "overlapping"]
    errors = [
        np.linalg.norm(selected_inverse(grid(), method=method).diagonal - exact) for method in order
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < errors[-2] / 100


def test_probing_converges_with_distance():
    errors = [
        abs(
            error_on_pattern(
                selected_inverse(grid(), method="probing", pattern=True, overlap=d), grid()
            )
        ).max()
        for d in (2, 8, 28)
    ]
    assert errors[0] > 5 * errors[1] > 1e-5 > 100 * errors[2]


def test_ar1_error_decays_as_the_paper_derives():
    matrix = sp.diags_array(
        [-0.95, np.r_[1, [1 + 0.95**2] * 97, 1], -0.95], offsets=[-1, 0, 1], shape=(99, 99)
    )
    result = selected_inverse(matrix, partitions=np.arange(99) >= 50, overlap=10, samples=4000)
    theory = 0.95 ** (2 * (60 - np.arange(50))) * np.sqrt(2 / 4000)
    np.testing.assert_allclose(result.diagonal_error[:50] * (1 - 0.95**2), theory, rtol=0.1)


def test_the_sampler_survives_a_breakdown_of_incomplete_cholesky():
    kershaw = sp.csr_array([[3.0, -2, 0, 2], [-2, 3, -2, 0], [0, -2, 3, -2], [2, 0, -2, 3]])
    assert IncompleteCholesky(kershaw, np.zeros(4)).shift > 0
    draws = sample_gaussian(kershaw, 4000) @ np.linalg.cholesky(kershaw.toarray())
    np.testing.assert_allclose(draws.T @ draws / 4000, np.eye(4), atol=0.08)


@pytest.mark.parametrize("method", [*SAMPLED, "exact", "probing"])
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (sp.triu(grid()), "not symmetric"),
        (-grid(), "not positive definite"),
        (grid(shift=-0.005), "not positive definite"),
        (grid(shift=0), "not positive definite"),
        (grid()[:5], "square"),
        (grid() * np.nan, "NaN"),
    ],
    ids=["triangle", "negative", "barely indefinite", "singular", "oblong", "nan"],
)
def test_bad_matrices(method, matrix, message):
    with pytest.raises(InputError, match=message):
        selected_inverse(matrix, method=method, partitions=4, samples=3, overlap=1)


@pytest.mark.parametrize(
    ("name", "method"), [("q.mtx", "overlapping"), ("q.npz", "exact"), ("q.mtx", "recursive")]
)
def test_the_command_on_three_ranks(tmp_path, name, method):
    (scipy.io.mmwrite if name == "q.mtx" else sp.save_npz)(tmp_path / name, grid())
    options = ["--method", method, "--partitions", 4, "--overlap", 2, "--pattern", "-o", "out.nc"]
    command("mpiexec", "-n", 3, "parsinv", "invert", name, *options, cwd=tmp_path)
    out = xr.load_dataset(tmp_path / "out.nc")
    serial = selected_inverse(grid(), method=method, partitions=4, overlap=2, pattern=True)
    np.testing.assert_allclose(
        out.value, serial.entries[out.row.values, out.column.values], atol=1e-8
    )
    exact = np.diag(np.linalg.inv(grid().toarray()))
    assert (abs(out.diagonal - exact) < 8 * out.diagonal_error + 1e-8).all()


def test_the_command_names_a_bad_file(tmp_path):
    scipy.io.mmwrite(tmp_path / "q.mtx", grid(shift=-0.5))
    done = command(
        "mpiexec", "-n", 2, "parsinv", "invert", "q.mtx", "-o", "out.nc", cwd=tmp_path, check=False
    )
    assert done.returncode
    assert done.stdout.count("q.mtx: the matrix is not positive definite") == 1
