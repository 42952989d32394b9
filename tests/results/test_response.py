"""Predictions, samples, means and totals under a link, against the dense Laplace posterior."""

import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import PREPARE, Small, load, merged, on_ranks, station_table
from laplace_reference import DenseLaplace, family_case
from scipy import stats

import parsinv
from parsinv.cli import main
from parsinv.results.sums import regions

SITE_SD = 0.6
X, Y = (axis.ravel() for axis in np.meshgrid(np.linspace(3, 7, 5), np.linspace(3, 7, 5)))
CELLS = pd.DataFrame({"x": X, "y": Y, "height": np.sin(X), "wind": np.cos(Y), "km2": X / 2})


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    """The study, its fit, and the dense mode, mean and covariance of η at a table's rows."""
    small = family_case(tmp_path_factory.mktemp("counts"), "poisson", ["site"])
    small.run()
    dense = DenseLaplace(small)
    mode, mean, covariance = dense.posterior(small.settings["model"]["fixed"])

    def moments(table):
        rows = dense.gaussian.rows(table if "site" in table else table.assign(site="new"))
        return rows @ mode, rows @ mean, rows @ covariance @ rows.T

    return small, parsinv.Fit(small.folder), moments


def dense_sums(moments, cells, weights):
    """The exact mean and draws of sums of the expected value at new sites."""
    _, mean, covariance = moments(cells)
    eta = np.random.default_rng(0).multivariate_normal(mean, covariance, 20000, method="eigh")
    exact = np.exp(mean + (np.diag(covariance) + SITE_SD**2) / 2)
    return weights @ exact, np.exp(eta + SITE_SD**2 / 2) @ weights.T


def test_predictions_use_the_exposure_and_average_over_a_new_site(counts, caplog):
    small, fit, moments = counts
    targets = pd.concat([small.table[:6], small.table[:6].assign(site="new")])
    (mode, mean, covariance), new = moments(targets), (targets.site == "new").values
    found, sd = fit.predict(targets, quantiles=0.9, thresholds=[3]), np.sqrt(np.diag(covariance))
    value = stats.lognorm(sd, scale=targets.n * np.exp(mean + new * SITE_SD**2 / 2))
    rate = stats.lognorm(np.hypot(sd, new * SITE_SD), scale=targets.n * np.exp(mean))
    rates = rate.ppf(np.arange(0.5, 4000)[:, None] / 4000)
    expected = {
        "link_mean": mode,
        "link_sd": sd,
        "mean": value.mean(),
        "sd": value.std(),
        "observation_sd": np.sqrt(rate.mean() + rate.var()),
        "chance": stats.poisson.sf(0, rates).mean(0),
        "expected_quantile": [value.ppf(0.9)],
        "expected_exceedance": [value.sf(3)],
        "observation_exceedance": [stats.poisson.sf(3, rates).mean(0)],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-3, atol=2e-4, err_msg=name)
    count = found.observation_quantile.values[0]
    assert (stats.poisson.cdf(count, rates).mean(0) >= 0.9).all()
    assert (stats.poisson.cdf(count - 1, rates).mean(0) < 0.9).all()

    with caplog.at_level(logging.WARNING, "parsinv"):
        each = fit.predict(targets.drop(columns="n"))["mean"]
    np.testing.assert_allclose(each * targets.n.values, found["mean"])
    assert "per unit of n" in each.long_name
    assert "per unit of n" in caplog.text
    assert "per unit" not in found["mean"].long_name


def test_the_command_takes_levels_and_checks_exposures(counts, tmp_path, capsys):
    small, fit, _ = counts
    targets = small.table[:3].assign(n=[2, np.nan, 1])
    targets.to_csv(tmp_path / "t.csv", index=False)
    words = ["predict", str(fit.folder), str(tmp_path / "t.csv"), "-o", str(tmp_path / "out.nc")]
    assert main([*words, "--quantiles", "0.9", "0.1", "--thresholds", "2"]) == 0
    found = load(tmp_path, "out")
    expected = fit.predict(targets, quantiles=[0.1, 0.9], thresholds=[2])
    # A text file's other columns stay text.
    xr.testing.assert_allclose(found.assign_coords(value=found.value.astype(float)), expected)
    assert all(x.isel(target=1).isnull().all() for x in found.data_vars.values())
    with pytest.raises(parsinv.InputError, match=r"quantiles.*less than 1, not 95"):
        fit.predict(targets, quantiles=[95])
    with pytest.raises(parsinv.InputError, match=r"row 2, column n: '0' is not positive"):
        fit.predict(targets.assign(n=[1, 0, 1]))


def test_grid_and_gaps_hold_what_predict_gives_for_one_unit(counts):
    small, fit, _ = counts
    levels = {"quantiles": [0.1, 0.9], "thresholds": [1]}
    grid = fit.grid(step=2, bbox=[4, 4, 6, 8], times=[1, 2], extrapolate=True, **levels)
    cells = grid["mean"].to_dataframe().reset_index()
    found = fit.predict(cells.assign(**fit._fit.projected.effects.reference()), **levels)
    assert set(grid) == set(found)
    for name, values in found.items():
        np.testing.assert_allclose(grid[name].values.reshape(values.shape), values, rtol=1e-4)
    gaps = load(small.run(["gaps"], prediction=levels), "gaps")
    assert gaps.observation_quantile.dims == ("quantile", "time", "site")
    assert "per unit of n" in gaps["mean"].long_name


@pytest.mark.slow
def test_samples_of_expected_values_and_of_observations(counts):
    small, fit, _ = counts
    new = small.table[:2].assign(site="new", n=20)
    targets = pd.concat([small.table[:2], new, new[:1]])
    found, count = fit.predict(targets, quantiles=[0.5]), 600
    for name, draws in {
        "expected": fit.sample(targets, count),
        "observation": fit.sample(targets, count, observations=True),
    }.items():
        median = found[f"{name}_quantile"].values[0]
        assert ((draws < median).mean("sample") < 0.57).all()
        assert ((draws <= median).mean("sample") > 0.43).all()
    assert (draws == draws.round()).all()
    # Two counts at one new site and time share its effect, and differ only as Poisson's do.
    gap, both = draws[:, 2] - draws[:, 4], draws[:, 2] + draws[:, 4]
    assert float((gap**2).sum() / both.sum()) == pytest.approx(1, abs=0.3)


def test_a_total_has_the_dense_distribution(counts):
    _, fit, moments = counts
    times = [0, 2.5, 6]
    cells = pd.concat(CELLS.assign(time=time) for time in times)
    mean, draws = dense_sums(moments, cells, np.kron(np.eye(3), CELLS.km2))
    found = fit.total(CELLS, "km2", times, samples=800)
    np.testing.assert_allclose(found["mean"], mean, rtol=1e-3)
    np.testing.assert_allclose(found.sd, draws.std(0), rtol=0.15)
    np.testing.assert_allclose((draws < found.lower.values).mean(0), 0.025, atol=0.018)
    np.testing.assert_allclose((draws > found.upper.values).mean(0), 0.025, atol=0.018)
    np.testing.assert_allclose(np.corrcoef(found.draws.T), np.corrcoef(draws.T), atol=0.1)
    # A table with times has each time's own cells.
    xr.testing.assert_allclose(fit.total(cells, "km2", samples=2).draws, found.draws[:2], rtol=1e-3)


def test_a_regional_mean_is_taken_on_the_responses_scale(counts, monkeypatch):
    _, fit, moments = counts
    monkeypatch.setattr(regions, "_POINTS_ACROSS", 5)
    cells = pd.concat(CELLS.assign(time=time) for time in (2, 3))
    cells = cells.assign(**fit._fit.projected.effects.reference())
    mean, draws = dense_sums(moments, cells, np.full(50, 1 / 50))
    found = fit.average([2.5, 2.5, 7.5, 7.5], 2, 3, thresholds=[np.median(draws)], samples=400)
    assert float(found["mean"]) == pytest.approx(mean, rel=1e-3)
    assert found.exceedance.item() == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize(
    ("cells", "settings", "message"),
    [
        (CELLS, {"area": "size"}, "no column 'size'. Set total.area"),
        (CELLS, {"area": -4}, "area.*greater than 0"),
        (CELLS.assign(km2=-1), {"area": "km2"}, "row 1, column km2: '-1' is negative"),
        (CELLS.assign(km2=CELLS.km2.shift()), {"area": "km2"}, "row 1, column km2"),
        (CELLS.assign(x=np.where(X > 6, 900, X)), {}, "5 of 25 cells are outside the mesh.*row 5"),
        (CELLS.drop(columns="wind"), {}, "no column 'wind'"),
        (CELLS.assign(time=1), {"times": [2]}, "has no cells at 2"),
        (CELLS, {"times": [70]}, "70 is not within the fit's period"),
    ],
)
def test_a_total_that_would_be_wrong_is_refused(counts, cells, settings, message):
    with pytest.raises(parsinv.InputError, match=message):
        counts[1].total(cells, **settings)


def test_without_a_link_all_is_gaussian_and_a_transform_has_no_total(tmp_path):
    small = Small.write(tmp_path, station_table().eval("value = value + 5"))
    fit, cells = parsinv.Fit(small.run()), CELLS.assign(time=3)
    found = fit.predict(cells, quantiles=[0.2], thresholds=[7])
    for name, sd in (("expected", found.sd), ("observation", found.observation_sd)):
        normal = stats.norm(found["mean"], sd)
        np.testing.assert_allclose(found[f"{name}_quantile"][0], normal.ppf(0.2))
        np.testing.assert_allclose(found[f"{name}_exceedance"][0], normal.sf(7), atol=1e-12)
    assert list(fit.predict(cells)) == ["mean", "sd", "observation_sd"]
    total = fit.total(cells, 4, samples=3)
    np.testing.assert_allclose(total["mean"], 4 * found["mean"].sum())
    np.testing.assert_allclose(total.draws[:, 0], 4 * fit.sample(cells, 3).sum("target"))
    with pytest.raises(parsinv.InputError, match=r"Replace data\.transform"):
        parsinv.Fit(small.run(data={"transform": "log"})).total(cells)


def test_a_year_without_a_survey_is_left_out_by_default(tmp_path):
    small = family_case(tmp_path, "poisson", mesh={"time_step": 1})
    small.table[~small.table.time.isin([2, 4])].to_csv(tmp_path / "table.csv", index=False)
    fit = parsinv.Fit(small.run())
    assert fit.total(CELLS, samples=2).time.values.tolist() == [0, 1, 3, 5, 6]
    assert not {2, 4} & set(fit.grid(step=2).time.values)


def test_maps_name_their_scale(counts):
    from parsinv.report import lasting_maps
    from parsinv.study.schema import PlotSettings

    def bars(figure):
        return [axes.get_ylabel() for axes in figure.axes if axes.get_ylabel()]

    fit = counts[1]
    figure = fit.plot([1])
    assert bars(figure) == ["expected value", "chance above zero", "sd (log scale)"]
    assert figure.get_suptitle().startswith("value per unit of n")
    for _, figure in lasting_maps.figures(fit._fit, PlotSettings(), np.array([1.0]), False):
        assert bars(figure) == ["mean (log scale)", "sd (log scale)"]
    assert set(fit.site_effects.scale) == {"log"}


@pytest.mark.slow
def test_the_stages_agree_on_any_number_of_ranks(tmp_path):
    small = family_case(tmp_path, "binomial", ["site"], inference={"partitions": 3})
    CELLS.to_csv(tmp_path / "cells.csv", index=False)
    small.settings = merged(
        small.settings,
        {
            "total": {"cells": str(tmp_path / "cells.csv"), "area": 4, "samples": 5},
            "summaries": {"regions": [{"name": "a", "end": 4}, {"name": "b"}], "samples": 3},
        },
    )
    small.settings["total"]["times"] = np.arange(0, 6.5, 0.5).tolist()
    small.run(
        [*PREPARE, "optimize", "posterior", "total", "summarize", "plot", "lasting", "report"]
    )
    serial = {name: load(small.folder, name) for name in ("total", "summaries")}
    assert ((serial["total"].draws > 0) & (serial["total"].draws < 4 * len(CELLS))).all()
    for stage, name in (("total", "total"), ("summarize", "summaries")):
        on_ranks(3, stage, small.settings, tmp_path)
        xr.testing.assert_allclose(load(small.folder, name), serial[name], rtol=1e-3)
    table = pd.read_csv(small.folder / "total.csv")
    assert list(table) == ["time", "mean", "sd", "lower", "upper", "area", "median"]
    np.testing.assert_allclose(table["mean"], serial["total"]["mean"], 1e-5)
    assert "<h2>Total</h2>" in (small.folder / "report.html").read_text("utf-8")
