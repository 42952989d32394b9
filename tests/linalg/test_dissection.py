"""Nested dissection against dense algebra."""

import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import command
from scipy.spatial import KDTree

from parsinv import NumericalError
from parsinv.linalg.lasting.probing import colour
from parsinv.linalg.operators.dissection import Cholesky, Dissection
from parsinv.linalg.parallel import Team

CASES = [(700, 2, 0.08), (500, 3, 0.3), (1400, 2, 0.015)]
"""The last falls into many pieces."""


@pytest.mark.parametrize(("count", "dimension", "reach"), CASES)
def test_solves_and_selected_inverse(count, dimension, reach):
    check(count, dimension, reach)


def check(count, dimension, reach, team=None):
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(count, dimension))
    i, j = KDTree(points).query_pairs(reach, output_type="ndarray").T
    upper = sp.csr_array((rng.normal(size=len(i)), (i, j)), (count, count))
    links = upper + upper.T
    matrix = sp.csr_array(links + sp.diags_array(abs(links).sum(axis=1) + 0.1))
    dissection, expected = Dissection(matrix, points), np.linalg.inv(matrix.toarray())
    factor, loads = Cholesky(dissection, matrix, team), rng.normal(size=(3, count))
    assert len(dissection.fronts) > 3
    np.testing.assert_allclose(factor.solve(loads), loads @ expected, atol=1e-10)
    on_pattern = np.where(matrix.toarray() != 0, expected, 0)
    np.testing.assert_allclose(factor.inverse().toarray(), on_pattern, atol=1e-10)
    assert factor.log_determinant == pytest.approx(-np.linalg.slogdet(expected)[1])
    assert (len(factor.blocks) < len(dissection.fronts)) == (team is not None)
    for unknown in dissection.order[[0, count // 2 + 20, -1]]:
        spoilt = matrix - sp.diags_array(1e3 * (np.arange(count) == unknown))
        with pytest.raises(NumericalError, match="not positive definite"):
            Cholesky(dissection, spoilt, team)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [3, 7])
def test_the_ranks_share_the_fronts(tmp_path, ranks):
    tests = str(Path(__file__).parents[1])
    script = f"import runpy, sys; sys.path.append({tests!r}); "
    script += f"runpy.run_path({__file__!r})['on_a_team']()"
    command("mpiexec", "-n", ranks, sys.executable, "-c", script, cwd=tmp_path)


def on_a_team():
    team = Team.world()
    assert team.size > 1
    for case in CASES:
        check(*case, team)


def test_points_of_one_colour_lie_far_apart():
    points = np.indices((30, 30)).reshape(2, -1).T.astype(float)
    colours = colour(points, 16, np.random.default_rng(0))
    gaps = [KDTree(p).query(p, 2)[0][:, 1].min() for p in (points[colours == c] for c in range(16))]
    assert min(gaps) > 2
