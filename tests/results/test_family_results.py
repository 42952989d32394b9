"""Validation, the verdict and the report under the families."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import FIT, Small, load, real_data, station_table
from laplace_reference import OWN, family_case
from scipy.stats import kstest
from surveys import fit_survey, survey

import parsinv
from parsinv.results.checks.residuals import quantile_residuals
from parsinv.results.fitted import Fitted
from parsinv.results.samples import some_rows

slow = pytest.mark.slow


def test_scores_of_counts_with_an_exposure(tmp_path):
    table = survey("poisson", 0)
    fit = fit_survey(table, "poisson", tmp_path, 1.0, validation={"fraction": 0.3})
    found, model = load(fit.folder, "validation"), fit.scores.loc["model"]
    ids = load(fit.folder, "observations").get_index("site")
    places = Fitted(fit.folder).data.sites.coordinates[ids.get_indexer(found.site.values)]
    withheld = pd.DataFrame(places, columns=["x", "y"]).merge(table)
    for row in (0, 70, 170):
        target = withheld.iloc[row]
        others = table[(table.time == target.time) & ~table.x.isin(withheld.x)]
        squares = ((others.x - target.x) ** 2 + (others.y - target.y) ** 2).nsmallest(8)
        near = others.loc[squares.index]
        rate, seen = np.average([near.value / near.n, near.value > 0], 1, 1 / squares)
        assert found.baseline[row] == pytest.approx(rate * target.n)
        assert found.baseline_above_zero[row] == pytest.approx(seen)
    assert np.mean(found["mean"] / withheld.expected) == pytest.approx(1, abs=0.15)
    assert model.brier == pytest.approx(np.mean((found.above_zero - (withheld.value > 0)) ** 2))
    gap = (found.target_crps - found.baseline_crps).values
    assert model.crps_difference == pytest.approx(model.crps - fit.scores.crps["baseline"])
    assert model.crps_difference_se == pytest.approx(gap.std(ddof=1) / len(gap) ** 0.5)
    assert model.crps_difference < -2 * model.crps_difference_se
    assert model.coverage_50 < 0.6 < 0.85 < model.coverage_90 < model.coverage_99
    assert not re.search("loses|narrow|overdispersed|zeros", "".join(fit.warnings + fit.notes))
    residuals = quantile_residuals(Fitted(fit.folder), 1000).value
    assert len(residuals) == len(table) - len(withheld)
    assert kstest(residuals, "norm").pvalue > 0.01
    np.testing.assert_array_equal(residuals, quantile_residuals(Fitted(fit.folder), 1000).value)


@slow
def test_the_verdict_on_poor_scores_of_counts(tmp_path):
    fit = fit_survey(survey("poisson", 0), "poisson", tmp_path, 0.01, validation={"fraction": 0.3})
    assert re.search(r"loses to .* chance: CRPS .*; Brier score .* \[surface\]", "".join(fit.notes))
    assert any("intervals are too narrow" in warning for warning in fit.warnings)


@slow
@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize(
    "validation", [{"withhold": "blocks"}, {"withhold": "values"}, {"folds": 2}]
)
def test_every_family_is_validated_and_reported(tmp_path, name, validation):
    small, folds = family_case(tmp_path, name, validation=validation), "folds" in validation
    small.run([*FIT, *["folds"] * folds, "validate", *["plot", "report"] * folds])
    scores = parsinv.Fit(small.folder).scores
    assert ("brier" in scores) == (name not in ("student", "gamma"))
    assert (scores[["rmse", "mae", "crps"]] > 0).all(axis=None)
    assert np.isfinite(scores.loc["model"].filter(regex="(?<!_se)$")).all()
    if folds:
        page = (small.folder / "report.html").read_text("utf-8")
        assert f"The family is {name}" in page
        assert f"quantile residuals of {len(small.table)} values" in page
        assert "99% intervals cover" in page
        assert bool(re.search("(log|logit|root) units per unit", page)) == (name != "student")


@slow
def test_the_verdict_on_counts_without_a_field_and_with_a_slight_one(tmp_path):
    for sigma, level in ((0, 0.5), (0.08, 6)):
        fit = fit_survey(survey("poisson", 0, sigma=sigma, level=level), "poisson", tmp_path)
        assert ("show no field" in "".join(fit.notes)) == (sigma == 0)


def with_zeros(table):
    return table.assign(value=table.value * (np.arange(len(table)) % 5 > 0))


@pytest.mark.parametrize(
    ("drawn", "settings", "family", "expected"),
    [
        ("negative_binomial", {}, "poisson", "overdispersed.*family negative_binomial"),
        ("poisson", {"level": 2}, "negative_binomial", "too many zeros.*family tweedie"),
        ("binomial", {"rows": 100, "sizes": (1, 2), "sigma": 3}, "binomial", "Laplace.* is poor"),
    ],
)
def test_the_verdict_on_a_family_that_does_not_suit(tmp_path, drawn, settings, family, expected):
    table = survey(drawn, 1, **settings)
    table = with_zeros(table) if "zeros" in expected else table
    fit = fit_survey(table, family, tmp_path, settings.get("sigma", 1.0))
    assert any(re.search(expected, warning) for warning in fit.warnings), fit.warnings


@pytest.mark.parametrize(
    ("change", "family"),
    [
        (lambda x: 1.0 * (x > 2), "binomial"),
        (lambda x: np.floor(np.exp(x - 1)), "negative_binomial or poisson"),
        (lambda x: np.maximum(x - 2, 0), "tweedie"),
        (lambda x: np.rint(20 + 3 * x), None),
        (np.exp, None),
    ],
)
def test_the_verdict_on_values_that_need_a_link(tmp_path, change, family):
    table = station_table()
    small = Small.write(tmp_path, table.assign(value=change(table.value)))
    said = "\n".join(parsinv.Fit(small.run()).warnings)
    assert re.findall(r"Try model.family (.*)\.", said) == ([family] if family else [])


def test_a_sample_is_bounded_and_spread_over_the_record():
    starts, used = 100 * np.arange(5001), np.arange(500_000) % 3 > 0
    rows = some_rows(starts, used, 10_000, np.random.default_rng(0))
    assert 9_000 < len(np.unique(rows)) == len(rows) <= 10_000
    assert used[rows].all()
    assert np.histogram(rows, 10, (0, len(used)))[0].min() > 500


@slow
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_the_real_wrens_are_overdispersed(family):
    wrens = pd.read_csv(real_data("surveys") / "wren.csv")
    columns = {"x": "lon", "y": "lat", "time": "year", "value": "cnt"}
    fit = parsinv.fit(wrens, data={"columns": columns}, model={"family": family, "type": "102"})
    assert any("overdispersed" in warning for warning in fit.warnings) == (family == "poisson")
