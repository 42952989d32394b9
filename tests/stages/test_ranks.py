"""Results do not depend on the number of ranks."""

import numpy as np
import pytest
from helpers import FIXED, PREPARE, Small, load, on_ranks, station_table

FIELDS = (
    "field_mean",
    "field_sd",
    "field_sd_error",
    "effect_mean",
    "effect_sd",
    "covariance",
    "next_covariance",
)
CASES = {
    "uneven partitions": (
        {"model": {"fixed": {}}, "inference": {"partitions": 5, "overlap": 2, "samples": 6}},
        23,
        (2, 3),
    ),
    "more ranks than partitions": (
        {"inference": {"partitions": 2}, "mesh": {"time_step": 1.5}},
        23,
        (2, 3),
    ),
    "exact": (
        {"model": {"fixed": FIXED | {"sigma": None}}, "inference": {"method": "exact"}},
        11,
        (2, 3),
    ),
    "exact, second order": ({"model": {"type": "220"}, "inference": {"method": "exact"}}, 11, (5,)),
    "second order": ({"model": {"type": "202"}, "inference": {"partitions": 3}}, 13, (4,)),
    "patches": (
        {"inference": {"space_partitions": 3, "space_overlap": 1, "samples": 5, "partitions": 3}},
        12,
        (2,),
    ),
    "sparse": ({"inference": {"preconditioner": "sparse", "partitions": 2}}, 13, (3,)),
    "reduced bases": (
        {
            "model": {"fixed": FIXED | {"sigma": None}},
            "inference": {"preconditioner": "sparse", "space_partitions": 4},
        },
        13,
        (3,),
    ),
    "more ranks than days": ({"inference": {"method": "exact"}}, 3, (4,)),
}


@pytest.mark.parametrize("case", CASES)
def test_ranks_agree(tmp_path, case):
    changes, steps, teams = CASES[case]
    small = Small.write(tmp_path, station_table(steps=steps), **changes)
    small.run()
    theta, serial = load(small.folder, "hyperparameters").theta, load(small.folder, "posterior")
    for ranks in teams:
        small.run(PREPARE)
        for stage in ("optimize", "posterior"):
            on_ranks(ranks, stage, small.settings, tmp_path)
        np.testing.assert_allclose(load(small.folder, "hyperparameters").theta, theta, atol=1e-6)
        spread = load(small.folder, "posterior")
        assert spread.ranks == min(ranks, steps)
        for name in FIELDS:
            np.testing.assert_allclose(
                spread[name], serial[name], rtol=1e-5, atol=1e-6, err_msg=name
            )


@pytest.mark.parametrize(("kind", "steps"), [("121", 12), ("102", 40)])
def test_single_precision_on_ranks_agrees_with_the_reference(tmp_path, kind, steps):
    """The mesh is fine enough for single precision, and for 102 also for the sweeps in time."""
    model = {"type": kind, "fixed": {"range_space": 3.0, "range_time": 3.0}}
    table = station_table(sites=60, steps=steps)
    small = Small.write(tmp_path, table, model=model, mesh={"max_edge": 0.6})
    small.run(inference={"method": "exact"})
    fit, exact = load(small.folder, "hyperparameters"), load(small.folder, "posterior")
    assert exact.sizes["node"] >= 400
    small.settings["inference"] = {"method": "auto"}
    for ranks in (2, 3):
        small.run(PREPARE)
        printed = [on_ranks(ranks, s, small.settings, tmp_path) for s in ("optimize", "posterior")]
        assert "repeating in double" not in printed[0].stdout
        error = (load(small.folder, "hyperparameters").theta - fit.theta).values[2:]
        assert error @ np.linalg.solve(fit.theta_covariance.values[2:, 2:], error) < 0.12**2
        found = load(small.folder, "posterior")
        assert found.field_sd_error.any(), "only single precision reports an error here"
        np.testing.assert_allclose(found.field_sd, exact.field_sd, rtol=0.01)
        assert (abs(found.field_mean - exact.field_mean) < 0.05 * exact.field_sd).all()
