"""The data's block between the field and the sites' coefficients, against its sum over rows."""

import numpy as np
import pytest
import scipy.sparse as sp

from parsinv.linalg.lasting.coupling import Coupling, Incidence
from parsinv.linalg.parallel import Team
from parsinv.linalg.rows import Rows


@pytest.mark.parametrize(
    ("present", "weights", "by_gaps"),
    [(0.9, "none", True), (0.9, "site", True), (0.9, "row", False), (0.3, "site", False)],
)
def test_a_full_grid_less_its_gaps_is_the_sum_over_rows(present, weights, by_gaps):
    """Some values repeat, one site has none, and the times lie between steps and beyond them."""
    rng, times, sites, steps, nodes = np.random.default_rng(0), 14, 9, 5, 6
    counts = (rng.uniform(size=(times, sites)) < present) * (np.arange(sites) != 4)
    counts = counts * rng.choice([1, 2], counts.shape, p=[0.95, 0.05])
    time, site = (
        np.repeat(index, counts.ravel()) for index in np.indices(counts.shape).reshape(2, -1)
    )
    own = {"none": np.ones(len(site)), "site": 1.0 + site, "row": rng.uniform(size=len(site))}[
        weights
    ]
    left, share = np.divmod(np.linspace(-0.8, steps - 0.3, times), 1)
    left, shares, profiles = left.astype(int), np.c_[1 - share, share], rng.normal(size=(times, 4))
    starts, given = np.r_[0, counts.sum(axis=1).cumsum()], own[: 0 if weights == "none" else None]
    seen = Incidence(starts, site.astype(np.uint32), given, left, shares, profiles, 0)
    corners = np.array([rng.permutation(nodes)[:3] for _ in range(sites)], np.uint32)
    places, unit = rng.dirichlet([1] * 3, sites), sp.eye_array(4 * sites)
    coupling = Coupling(Rows.even(Team(), steps), nodes, seen, corners, places, unit, unit)
    assert (len(seen.beyond_full(sites)[1].site) < len(site)) == by_gaps

    block = np.zeros((steps + 2, nodes, sites, 4))
    for t, s, weight in zip(time, site, own, strict=True):
        for side in range(2):
            block[left[t] + side + 1, corners[s], s] += (
                weight * shares[t, side] * np.outer(places[s], profiles[t])
            )
    u, w, field = (
        rng.normal(size=(2, *shape)) for shape in [(steps, nodes), (sites, 4), (steps, nodes)]
    )
    expected = field + np.einsum("tnsp,csp->ctn", block[1:-1], w)
    sums = coupling.cross(u, w, field)
    np.testing.assert_allclose(field, expected)
    np.testing.assert_allclose(sums, np.einsum("tnsp,ctn->csp", block[1:-1], u), atol=1e-12)
