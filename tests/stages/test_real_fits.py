"""Fits of real data, against a published fit and against the exact method."""

import numpy as np
import yaml
from helpers import example, load, merged, real_data, run_stages


def test_piemonte_agrees_with_the_published_fit(tmp_path):
    study = yaml.safe_load(example("paper.md", "yaml", "name: piemonte"))
    study["data"]["files"] = [real_data("piemonte/Piemonte_data_byday.csv")]
    fit = load(run_stages(study, tmp_path), "hyperparameters")
    assert fit.converged == 1
    assert (abs(fit.theta - [5.634, 3.887, 0.121, 3.419]) < [0.15, 0.5, 0.5, 0.05]).all(), fit.theta
    error = load(tmp_path, "posterior").effect_mean[1:] - [
        -0.179,
        -0.060,
        -0.122,
        -0.024,
        -0.054,
        0.036,
    ]
    assert (abs(error) < [0.050, 0.008, 0.035, 0.013, 0.009, 0.015]).all(), error


def test_us_temperatures_match_the_exact_method(tmp_path):
    """Enough nodes for the single-precision preconditioner, on two months."""
    files = {
        "files": [real_data("ushcn/2012.dly.gz")],
        "stations": real_data("ushcn/ghcnd-stations.txt"),
    }
    study = {
        "name": "us",
        "data": {"source": "ghcn", "end": "2012-03-05", **files},
        "mesh": {"nodes": 420},
    }
    fit, result = load(run_stages(study, tmp_path), "hyperparameters"), load(tmp_path, "posterior")
    assert fit.converged == 1
    assert -0.008 < result.effect_mean.sel(effect="elevation") < -0.004
    exact = load(
        run_stages(merged(study, {"inference": {"method": "exact"}}), tmp_path, ["posterior"]),
        "posterior",
    )
    inside = np.flatnonzero(load(tmp_path, "projection").in_hull)
    error = abs(np.sqrt((result.covariance / exact.covariance)[:, inside]) - 1)
    assert error.max() < 1e-2
    assert error.median() < 1e-4
    np.testing.assert_allclose(result.field_mean, exact.field_mean, atol=1e-4)
