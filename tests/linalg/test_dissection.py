"""Nested dissection against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial import KDTree

from parsinv import NumericalError
from parsinv.linalg.lasting.probing import colour
from parsinv.linalg.operators.dissection import Cholesky, Dissection


@pytest.mark.parametrize(
    ("count", "dimension", "reach"), [(700, 2, 0.08), (500, 3, 0.3), (400, 2, 0.02)]
)
def test_solves_and_selected_inverse(count, dimension, reach):
    """The last case falls into many pieces."""
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(count, dimension))
    i, j = KDTree(points).query_pairs(reach, output_type="ndarray").T
    upper = sp.csr_array((rng.normal(size=len(i)), (i, j)), (count, count))
    links = upper + upper.T
    matrix = sp.csr_array(links + sp.diags_array(abs(links).sum(axis=1) + 0.1))
    dissection, expected = Dissection(matrix, points), np.linalg.inv(matrix.toarray())
    factor, loads = Cholesky(dissection, matrix), rng.normal(size=(3, count))
    assert len(dissection.fronts) > 3
    np.testing.assert_allclose(factor.solve(loads), loads @ expected, atol=1e-10)
    on_pattern = np.where(matrix.toarray() != 0, expected, 0)
    np.testing.assert_allclose(factor.inverse().toarray(), on_pattern, atol=1e-10)
    with pytest.raises(NumericalError, match="not positive definite"):
        Cholesky(dissection, -matrix)


def test_points_of_one_colour_lie_far_apart():
    points = np.indices((30, 30)).reshape(2, -1).T.astype(float)
    colours = colour(points, 16, np.random.default_rng(0))
    gaps = [KDTree(p).query(p, 2)[0][:, 1].min() for p in (points[colours == c] for c in range(16))]
    assert min(gaps) > 2
