"""Each warning and note appears when its cause is there, and a sound fit has none."""

import re

import pytest
import yaml
from helpers import FIT, merged, run_stages

import parsinv
from parsinv.commands import example
from parsinv.data import example as example_data

TRUTH = {"range_space": 2000.0, "range_time": 10.0, "sigma": 3.0, "noise_sd": 1.0}
SOUND = {
    "name": "sound",
    "data": {"source": "simulated", "sites": 100, "steps": 60, "missing": 0.1, "truth": TRUTH},
    "mesh": {"max_edge": 800, "at_sites": False},
}


def fixing(**values):
    return {"model": {"fixed": TRUTH | values}}


WARNED = [
    ({"optimizer": {"max_steps": 1}}, "did not converge.*optimizer.max_steps"),
    (fixing(range_space=900), "too short for the mesh.*mesh.max_edge to about 2[23]0"),
    (fixing(range_space=30), "too short for the mesh.*not practical(?!.*max_edge)"),
    (fixing(range_time=500), "too long for the period(?!.*model.fixed)"),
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
]
NOTED = [
    (fixing(range_space=9000), "too long for the domain(?!.*model.fixed)"),
    (fixing(range_time=0.5), "too short for the time step.*no closer in time"),
    (fixing(range_time=500, sigma=30), "Confounded with the field: intercept"),
]


def test_a_sound_fit(tmp_path):
    fit = parsinv.Fit(run_stages(SOUND, tmp_path))
    assert (fit.warnings, fit.notes) == ([], [])


@pytest.mark.parametrize(("changes", "expected"), WARNED + NOTED)
def test_verdict(tmp_path, changes, expected):
    fit = parsinv.Fit(run_stages(merged(SOUND, changes), tmp_path))
    found = [any(re.search(expected, text) for text in some) for some in (fit.warnings, fit.notes)]
    assert found == [(changes, expected) in some for some in (WARNED, NOTED)], repr(fit)
    assert all(f"Note: {note}" in repr(fit) for note in fit.notes)


@pytest.mark.slow
def test_the_example_does_not_warn_whatever_its_seed(tmp_path, monkeypatch):
    warned = {}
    for seed in range(12):
        monkeypatch.setattr(example_data, "_SEED", seed)
        example.run(folder := tmp_path / str(seed))
        study = yaml.safe_load((folder / "example.yaml").read_text("utf-8"))
        study["data"]["files"] = [str(folder / "example.csv")]
        warned[seed] = parsinv.Fit(run_stages(study, folder, [*FIT, "validate"])).warnings
    assert sum(map(bool, warned.values())) <= 1, warned
