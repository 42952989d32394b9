"""Predictions and joint samples from Python, against the dense posterior."""

import numpy as np
import pandas as pd
import pytest
from helpers import FIXED, PRIORS, Small, covariates_of, load, points_of, station_table
from scipy.stats import norm

import parsinv
from parsinv import InputError


def targets_for(small, count=60, last=9):
    rng = np.random.default_rng(1)
    place = (
        {"x": (0, 10), "y": (0, 10)}
        if "x" in small.table
        else {"lon": (-180, 180), "lat": (-90, 90)}
    )
    ranges = place | {"time": (0, last), "height": (-2, 2), "wind": (-2, 2)}
    table = pd.DataFrame({name: rng.uniform(*limits, count) for name, limits in ranges.items()})
    table.loc[:2, "time"] = [0, 4, last]
    return table


def dense_at(small, targets):
    dense = small.dense()
    mean, covariance = dense.posterior(load(small.folder, "hyperparameters").theta.values)
    rows = dense.rows(points_of(targets), targets.time.to_numpy(), covariates_of(targets))
    return rows @ mean, rows @ covariance @ rows.T


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    small = Small.write(tmp_path_factory.mktemp("fit"), inference={"method": "exact"})
    small.run()
    return small


@pytest.mark.parametrize(
    ("sphere", "changes", "tolerance"),
    [
        (False, {"inference": {"method": "exact"}, "mesh": {"forecast": 3}}, 1e-8),
        (
            True,
            {
                "inference": {"method": "exact"},
                "mesh": {"time_step": 1.5},
                "model": {"type": "220"},
            },
            1e-8,
        ),
        (False, {"inference": {"partitions": 3, "accuracy": 0.002}}, 0.005),
        (
            False,
            {"inference": {"partitions": 2, "space_partitions": 3}, "model": {"type": "202"}},
            0.02,
        ),
    ],
)
def test_mean_and_sd_match_the_dense_ones(tmp_path, sphere, changes, tolerance):
    small = Small.write(tmp_path, station_table(sphere=sphere), **changes)
    targets = targets_for(small, last=9 + small.settings["mesh"].get("forecast", 0))
    result = parsinv.Fit(small.run()).predict(targets)
    mean, covariance = dense_at(small, targets)
    np.testing.assert_allclose(result["mean"], mean, atol=1e-8)
    np.testing.assert_allclose(result.sd, np.sqrt(np.diag(covariance)), rtol=tolerance)
    np.testing.assert_allclose(result.observation_sd**2, result.sd**2 + FIXED["noise_sd"] ** 2)


def test_a_row_does_not_depend_on_the_rest_of_the_request(small):
    fit, targets = parsinv.Fit(small.folder), targets_for(small)
    whole = fit.predict(targets)
    for rows in (np.random.default_rng(0).permutation(len(targets)), [1], [2, 2, 0]):
        part = fit.predict(targets.iloc[rows])
        for name in whole:
            np.testing.assert_array_equal(part[name], whole[name][rows])


def test_unusable_targets_are_nan_and_counted(small, caplog):
    targets = targets_for(small, 8)
    targets.loc[0, "x"], targets.loc[1, "y"], targets.loc[2, "time"], targets.loc[3, "wind"] = (
        1e4,
        None,
        9.5,
        None,
    )
    result = parsinv.Fit(small.folder).predict(targets)
    assert np.isnan(result.to_array()).all("variable").values.tolist() == [True] * 4 + [False] * 4
    assert (
        "4 of 8 targets are NaN: 1 without a place or a time, 1 outside the mesh, "
        "1 outside the period, 1 without a covariate" in caplog.text
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(x=1000 * t.x, y=1000 * t.y), "metres for km"),
        (lambda t: t.assign(time=t.time + 50), r"covers 0 to 9; mesh\.forecast"),
        (lambda t: t.assign(wind=np.nan), "without a covariate"),
        (lambda t: t.drop(columns="wind"), "no column 'wind'"),
    ],
)
def test_a_request_with_nothing_usable_suggests_the_cause(small, change, message):
    with pytest.raises(InputError, match=message):
        parsinv.Fit(small.folder).predict(change(targets_for(small)))


def test_joint_samples_have_the_dense_covariance(small):
    fit, targets = parsinv.Fit(small.folder), targets_for(small, 12)
    mean, covariance = dense_at(small, targets)
    draws = fit.sample(targets, 3000, seed=4).values
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    np.testing.assert_allclose(white @ white.T / 3000, np.eye(12), atol=0.09)
    np.testing.assert_allclose(fit.sample(targets, 3, seed=4), draws[:3], atol=1e-9)
    assert not np.allclose(fit.sample(targets, 3, seed=5), draws[:3])


def test_a_regional_mean_has_the_dense_distribution(small):
    x, y, time = (
        a.ravel() for a in np.meshgrid(np.arange(2.1, 6, 0.2), np.arange(3.1, 8, 0.2), [2, 3, 4])
    )
    typical = small.table[["height", "wind"]].mean()
    mean, covariance = dense_at(small, pd.DataFrame({"x": x, "y": y, "time": time, **typical}))
    exact = norm(mean.mean(), np.sqrt(covariance.mean()))
    result = parsinv.Fit(small.folder).average(
        [2, 3, 6, 8], 2, 4, thresholds=[exact.ppf(0.7)], samples=2000
    )
    np.testing.assert_allclose(
        [result.lower, result["mean"], result.upper],
        exact.ppf([0.025, 0.5, 0.975]),
        atol=0.2 * exact.std(),
    )
    assert result.exceedance.item() == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize("form", ["pandas", "xarray"])
def test_python_gives_the_workflows_fit(small, tmp_path, form):
    table = small.table if form == "pandas" else small.table.set_index(["time", "site"]).to_xarray()
    model = {
        "covariates": ["height", "wind"],
        "effect_precision": 0.05,
        "priors": PRIORS,
        "fixed": FIXED,
    }
    fit = parsinv.fit(
        table,
        data={"columns": {"x": "x", "y": "y"}},
        model=model,
        mesh=small.settings["mesh"],
        inference={"method": "exact"},
    )
    expected = parsinv.Fit(small.folder)
    pd.testing.assert_frame_equal(fit.effects, expected.effects)
    temporary, saved = fit.folder, fit.save(tmp_path / "kept")
    del fit
    assert not temporary.exists()
    np.testing.assert_allclose(saved.field.field_sd, expected.field.field_sd)
    assert saved.hyperparameters.estimate.to_dict() == pytest.approx(FIXED)
    assert len(saved.plot([2, 5]).axes) == 6


def test_extrapolations_are_marked(small, caplog):
    targets = small.table[:3].copy()
    targets.loc[1, "x"], targets.loc[2, "wind"] = -5.0, 273.0
    assert parsinv.Fit(small.folder).predict(targets).extrapolated.values.tolist() == [0, 1, 1]
    assert "1 targets are far from the sites" in caplog.text
    assert "1 targets have wind far outside" in caplog.text
