"""Leaving out a value or a station, against doing so."""

import numpy as np
import pandas as pd
import pytest
from helpers import FIT, FIXED, Small, load, run_stages, station_table
from laplace_reference import family_case
from lasting_reference import DenseLasting
from scipy import stats

import parsinv
from parsinv.stages import folds

TERMS = {"terms": ["site", "surface"]}
LASTING = {"site_sd": 0.6, "surface_sd": 0.6, "surface_range": 9.0}


def dense_errors(small, groups):
    """Each value's error and sd given the values of the other groups."""
    dense = DenseLasting(small.dense(), small.table, small.settings["model"].get("terms", []))
    covariance, y = (
        dense.marginal(load(small.folder, "hyperparameters").theta.values),
        dense.base.values,
    )
    error, sd = np.empty((2, len(y)))
    for out in (groups == group for group in np.unique(groups)):
        shares = np.linalg.solve(covariance[np.ix_(~out, ~out)], covariance[np.ix_(~out, out)])
        error[out] = y[out] - y[~out] @ shares
        sd[out] = np.sqrt(
            np.diag(covariance[np.ix_(out, out)] - covariance[np.ix_(out, ~out)] @ shares)
        )
    return error, sd


@pytest.mark.parametrize("hyperparameters", ["mode", "integrate"])
def test_gaussian_residuals_are_exact_at_the_mode(tmp_path, hyperparameters):
    fixed = {name: x for name, x in (FIXED | LASTING).items() if name != "noise_sd"}
    sections = {
        "inference": {"hyperparameters": hyperparameters},
        "optimizer": {"gradients": "auto"},
    }
    small = Small.write(tmp_path, model=TERMS | {"fixed": fixed}, **sections)
    found = parsinv.Fit(small.run()).residuals
    error, sd = dense_errors(small, np.arange(len(small.table)))
    assert (found.site == small.table.site).all()
    np.testing.assert_allclose(found.error, error, atol=1e-6)
    slack = 1e-6 if hyperparameters == "mode" else 0.03
    np.testing.assert_allclose(found.observation_sd, sd, slack)
    np.testing.assert_allclose(found.quantile_residual, error / sd, slack, 1e-6)
    np.testing.assert_allclose(found.log_score, -stats.norm.logpdf(error, 0, sd), atol=3 * slack)


@pytest.mark.parametrize("name", ["poisson", pytest.param("gamma", marks=pytest.mark.slow)])
def test_a_familys_residuals_are_near_those_of_refits(tmp_path, name):
    small = family_case(tmp_path, name)
    table = small.table.sort_values(["time", "site"], kind="stable").reset_index(drop=True)
    fit = parsinv.Fit(small.run())
    found, fitted = fit.residuals, fit.predict(table)["mean"].values
    rows = np.argsort(-abs(found["mean"] - fitted) / found.observation_sd)[:4]
    for row in rows:
        table.drop(index=row).to_csv(tmp_path / "table.csv", index=False)
        refit = parsinv.Fit(small.run()).predict(table.iloc[[row]])
        moved = abs(fitted[row] - refit["mean"].item())
        assert abs(found["mean"][row] - refit["mean"].item()) < 0.3 * moved
        assert found.observation_sd[row] == pytest.approx(refit.observation_sd.item(), rel=0.25)


@pytest.mark.parametrize(
    "name", ["student", "negative_binomial", "binomial", "tweedie", "censored"]
)
def test_every_family_has_quantile_residuals(tmp_path, name):
    z = parsinv.Fit(family_case(tmp_path, name).run()).residuals.quantile_residual
    assert abs(z.mean()) < 0.3
    assert 0.6 < z.std() < 1.3


def test_fits_that_withheld_nothing_are_compared_by_leaving_out(tmp_path):
    good, poor = (
        Small.write(tmp_path / name, model={"covariates": own})
        for name, own in (("good", ["height", "wind"]), ("poor", []))
    )
    table = parsinv.compare(good.run(), poor.run()).loc["small (2)"]
    error = dense_errors(good, np.arange(len(good.table)))[0]
    assert table.value.rmse - table.difference.rmse == pytest.approx(
        np.sqrt(np.mean(error**2)), 1e-5
    )
    assert table.verdict.rmse == table.verdict.log_score == "worse"


@pytest.mark.parametrize(("kind", "model"), [("102", TERMS), ("220", {})])
def test_each_station_is_left_out_without_a_further_fit(tmp_path, monkeypatch, kind, model):
    fixed = FIXED | (LASTING if model else {})
    table = station_table(9, 41)
    small = Small.write(
        tmp_path, table, model=model | {"type": kind, "fixed": fixed}, validation={"folds": 9}
    )
    monkeypatch.setattr(folds, "_Fold", None)
    found = load(
        run_stages(small.settings, small.folder, [*FIT, "folds", "validate"]), "validation"
    )
    error, sd = dense_errors(small, pd.factorize(table.site)[0])
    np.testing.assert_allclose(found.observed - found["mean"], error, atol=1e-6)
    np.testing.assert_allclose(found.observation_sd, sd, 1e-6)
    np.testing.assert_allclose(found.sd**2, sd**2 - 0.4**2 - 0.6**2 * bool(model), 1e-5)
