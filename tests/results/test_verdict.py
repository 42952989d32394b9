"""Each warning appears when its cause is there, and a sound fit has none."""

import re

import pytest
from helpers import merged, run_stages

import parsinv

TRUTH = {"range_space": 2000.0, "range_time": 10.0, "sigma": 3.0, "noise_sd": 1.0}
SOUND = {
    "name": "sound",
    "data": {"source": "simulated", "sites": 100, "steps": 60, "missing": 0.1, "truth": TRUTH},
    "mesh": {"max_edge": 800, "at_sites": False},
}


def fixing(**values):
    return {"model": {"fixed": TRUTH | values}}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, None),
        ({"optimizer": {"max_steps": 1}}, "did not converge.*optimizer.max_steps"),
        (fixing(range_space=900), "too short for the mesh.*mesh.max_edge"),
        (fixing(range_space=9000), "too long for the domain(?!.*model.fixed)"),
        (fixing(range_time=0.5), "too short for the time step.*no closer in time"),
        (fixing(range_time=500), "too long for the period(?!.*model.fixed)"),
        (
            fixing(range_time=500, sigma=30),
            "Confounded with the field: intercept.*model.fixed",
        ),
        (
            {"model": {"priors": {"sigma": {"above": 0.1}}}},
            "drives the estimate of sigma.*model.priors.sigma",
        ),
        (
            {"model": {"effect_precision": 100}},
            "drives the estimate of intercept.*model.effect_precision",
        ),
        (
            {"inference": {"overlap": 0, "samples": 2}},
            "Monte Carlo error is too large.*inference.overlap",
        ),
    ],
)
def test_verdict(tmp_path, changes, expected):

    warnings = parsinv.Fit(run_stages(merged(SOUND, changes), tmp_path)).warnings
    assert (
        any(re.search(expected, warning) for warning in warnings) if expected else not warnings
    ), warnings
