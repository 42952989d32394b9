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
