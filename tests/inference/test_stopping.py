"""When the search on probes stops, and how many inversions that takes."""

import numpy as np
import pytest
from helpers import FIXED, PREPARE, Small

from parsinv.inference.objective import Point
from parsinv.inference.optimiser.probed import SLIGHT, Strategy, find_mode
from parsinv.inference.optimiser.restriction import INVERSION, Restriction
from parsinv.inference.optimiser.trust_region import Box

SDS = np.array([1e-3, 2e-4, 0.2])
"""Of two parameters of a large field, and of a surface."""


def searched(probes_err_by, slight):
    """The mode is at 0. Returns it as found, in sds, and the field's θ of each inversion."""
    curvature, inverted = np.diag(SDS**-2.0), set()

    def evaluate(phase, theta, need):
        gradient = -curvature @ theta + (phase != INVERSION) * np.array(probes_err_by) / SDS
        inverted.update([tuple(theta[:2])] * (phase == INVERSION))
        return Point(theta, gradient, gradient, np.zeros((3, 3)), curvature)

    target = Restriction(
        evaluate, np.full(3, 0.3), np.ones(3, bool), Box(*np.outer([-9, 9], [1] * 3))
    )
    differenced, on_field = [(np.ones(3, bool), 3)], np.array([True, True, False])
    mode = find_mode(
        target, 0.1, 50, Strategy(False, True, True, False, differenced, on_field, slight)
    )
    assert mode.converged
    return mode.theta / SDS, inverted


@pytest.mark.parametrize(
    ("error", "slight", "inversions", "within"),
    [
        ([0.3, 0.2, 0], SLIGHT, 1, [0.5, 0.5, 0.1]),
        ([0.3, 0.2, 0], 0, 2, 0.1),
        ([0.3, 0.2, 0.4], SLIGHT, 1, [0.5, 0.5, 0.1]),
        ([1.5, 0, 0], SLIGHT, 2, 0.1),
    ],
)
def test_only_a_step_that_would_show_is_worth_another_inversion(error, slight, inversions, within):
    off, inverted = searched(error, slight)
    assert len(inverted) == inversions
    assert (abs(off) < within).all()


def test_a_slight_step_moves_nothing_by_a_hundredth_of_an_sd(tmp_path):
    small = Small.write(tmp_path)
    small.run(PREPARE)
    dense, theta = small.dense(), np.log(list(FIXED.values())) * [1, 1, 1, -2]
    mean, covariance = dense.posterior(theta)[:2]
    moves = []
    for step in SLIGHT * np.eye(4):
        other, spread = dense.posterior(theta + step)[:2]
        sd = np.sqrt(covariance.diagonal())
        moves.append([(other - mean) / sd, np.sqrt(spread.diagonal()) / sd - 1])
    assert 0.001 < np.linalg.norm(moves, axis=0).max() < 0.01
