"""Hurdle models against their two parts fitted apart, and against draws of the product."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from surveys import TRUTH, fit_survey, survey

import parsinv
from parsinv.errors import InputError
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.posterior.hurdle_predictive import HurdlePredictive
from parsinv.posterior.predictive import Predictive
from parsinv.scoring.family_scores import log_score
from parsinv.study.presence import presence_study

FIXED = {"fixed": TRUTH | {"sigma": 1.0, "shape": 1.5}}
TABLE = survey("delta_gamma", 2, rows=360)
CELLS = TABLE[:40].drop(columns=["time", "n", "value"]).assign(zone=[10, 9] * 20)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return fit_survey(TABLE, "delta_gamma", tmp_path_factory.mktemp("hurdle"), model=FIXED)


def test_the_products_distribution_is_that_of_its_draws():
    rng, one = np.random.default_rng(0), np.ones(3)
    logit, log = np.array([[-2, 0.5, 3], [1.5, 0.4, 1]]), np.array([[1, 0, 2], [0.1, 0.6, 0.3]])
    found = HurdlePredictive.of(
        Predictive(LIKELIHOODS["binomial"], np.zeros(0), *logit, 0 * one, one),
        Predictive(LIKELIHOODS["delta_gamma"], np.log([2]), *log, 0 * one, 2 * one),
    )
    chance, amount = (rng.normal(*part, (400_000, 3)) for part in (logit, log))
    chance, amount = expit(chance), 2 * np.exp(amount)
    mean, seen = chance * amount, rng.binomial(1, chance) * rng.gamma(2, amount / 2)
    density = chance * stats.gamma.pdf(1.5, 2, scale=amount / 2)
    for ours, theirs in [
        (found.mean, mean.mean(0)),
        (found.sd, mean.std(0)),
        (found.link_sd, np.log(mean).std(0)),
        (found.quantile(0.1), np.quantile(mean, 0.1, 0)),
        (found.exceedance(1.0), (mean > 1).mean(0)),
        (found.observation_sd, seen.std(0)),
        (found.observation_exceedance(0), (seen > 0).mean(0)),
        (found.observation_quantile(0.9), np.quantile(seen, 0.9, 0)),
        (found.observation_quantile(0.3)[:2], 0),
        (found.observation_draws(400_000, rng).mean(0), mean.mean(0)),
        (log_score(found, 1.5 * one), -np.log(density.mean(0))),
        (log_score(found, 0 * one), -np.log(1 - chance.mean(0))),
    ]:
        np.testing.assert_allclose(ours, theirs, rtol=0.02)


def test_it_is_two_fits_and_only_the_amount_has_the_exposure(fit, tmp_path):
    amount = fit_survey(TABLE[TABLE.value > 0], "gamma", tmp_path, model=FIXED)
    present = TABLE.assign(value=np.sign(TABLE.value), n=1)
    chance = fit_survey(present, "binomial", tmp_path, 1.0)
    pd.testing.assert_frame_equal(fit.effects, amount.effects, rtol=1e-4)
    pd.testing.assert_frame_equal(fit.presence.effects, chance.effects, rtol=1e-4)
    found, p = fit.predict(TABLE), chance.predict(present)["mean"]
    np.testing.assert_allclose(found.chance, p, rtol=1e-4)
    np.testing.assert_allclose(found["mean"], p * amount.predict(TABLE)["mean"], rtol=1e-4)
    assert amount.presence is None
    assert "Presence:" in repr(fit)

    copy = fit.save(tmp_path / "kept")
    np.testing.assert_array_equal(copy.predict(TABLE)["mean"], found["mean"])
    residuals = copy.residuals
    assert len(residuals) == len(TABLE)
    assert stats.kstest(residuals.quantile_residual, "norm").pvalue > 0.01


def test_samples_and_indices_are_of_independent_parts(fit):
    found, draws = fit.predict(TABLE[:30]), fit.sample(TABLE[:30], 1500)
    assert np.mean(draws.mean("sample") / found["mean"]) == pytest.approx(1, abs=0.03)
    assert np.mean(draws.std("sample") / found.sd) == pytest.approx(1, abs=0.07)
    seen = fit.sample(TABLE[:30], 1500, observations=True)
    np.testing.assert_allclose((seen > 0).mean("sample"), found.chance, atol=0.05)
    index = fit.indices([{"name": "m", "statistic": "mean", "by": "all"}], CELLS, samples=400)
    means = [fit.predict(CELLS.assign(time=time))["mean"] for time in range(6)]
    assert np.mean(index.m_mean.values / np.mean(means, 0)) == pytest.approx(1, abs=0.04)


def test_strata_and_the_centre_are_those_of_the_samples(fit):
    found = fit.total(CELLS, 2, [3], by="zone", centre=True, area_units="ha", samples=50).squeeze()
    draws = 2 * fit.sample(CELLS.assign(time=3), 50).values
    assert found.stratum.values.tolist() == ["9", "10"]
    np.testing.assert_allclose(found.stratum_draws, draws @ np.eye(2)[CELLS.zone - 9], rtol=1e-6)
    assert found.stratum_mean.sum() == pytest.approx(found["mean"].item())
    whole = draws.sum(axis=1)
    assert found.centre_y_mean == pytest.approx(np.mean(draws @ CELLS.y / whole))
    assert found.effective_area_sd == pytest.approx(
        np.std(2 * whole**2 / (draws**2).sum(1), ddof=1)
    )
    assert found.effective_area_upper.units == "ha"
    with pytest.raises(InputError, match=r"no column 'zones'. Set total\.by to one of"):
        fit.total(CELLS, by="zones")
    with pytest.raises(InputError, match=r"row \d+, column zone: .* names no stratum"):
        fit.total(CELLS.assign(zone=["a", ""] * 20), by="zone")


def test_presence_takes_the_model_without_what_is_the_amounts():
    model = {"family": "delta_gamma", "formula": "depth + offset(log(n))", "terms": ["surface"]}
    model |= {"fixed": {"shape": 2, "sigma": 1, "surface_sd": 3}, "presence": {"type": "none"}}
    data = {"source": "table", "files": ["a.csv"], "columns": {"exposure": "hooks"}}
    study = presence_study({"name": "a", "data": data, "model": model})
    assert (study.model.family, study.size_column) == ("binomial", None)
    assert (study.model.parsed.covariates, study.model.parsed.offsets) == (["depth"], [])
    assert study.model.fixed.given() == {"surface_sd": 3}


def test_a_covariate_of_presence_alone_is_read_at_the_targets(tmp_path):
    table = TABLE.assign(gear=np.where(np.arange(len(TABLE)) % 7, "net", "line"))
    own = {"covariates": [], "presence": {"formula": "depth + gear", "type": "independent"}}
    fit = fit_survey(table, "delta_gamma", tmp_path, model=FIXED | own)
    effects = fit.presence.effects
    assert (list(fit.effects.index), len(effects)) == (["intercept"], 3)
    assert effects["mean"]["depth"] == pytest.approx(1, abs=3 * effects.sd["depth"])
    assert np.corrcoef(fit.predict(table).chance, table.depth)[0, 1] > 0.7
    with pytest.raises(InputError, match="no column 'gear'"):
        fit.predict(TABLE)
    with pytest.raises(InputError, match=r"Presence: .*nothing random.*model\.presence\.terms"):
        fit_survey(table, "delta_gamma", tmp_path, model=FIXED | {"presence": {"type": "none"}})


@pytest.mark.parametrize(
    ("value", "years", "said"),
    [
        (0, [2], r"time=2 has only zeros.*\(1 \| time\)"),
        (1, [2], r"Presence: .*time=2 has only successes.*model\.presence\.effect_precision"),
        (1, range(6), "none of the 360 values is zero.*family to gamma"),
    ],
)
def test_a_year_of_one_outcome_is_named(tmp_path, value, years, said):
    table = TABLE.assign(
        value=np.where(TABLE.time.isin(years), value * TABLE.expected, TABLE.value)
    )
    with pytest.raises(InputError, match=said):
        fit_survey(table, "delta_gamma", tmp_path, model=FIXED | {"covariates": ["factor(time)"]})


@pytest.mark.slow
@pytest.mark.parametrize(("drawn", "warned"), [("delta_gamma", True), ("delta_lognormal", False)])
def test_folds_and_the_verdict_on_a_lognormal(tmp_path, drawn, warned):
    fit = fit_survey(survey(drawn, 3), "delta_lognormal", tmp_path, 1.0, validation={"folds": 2})
    assert any("may be too high" in w and "delta_gamma" in w for w in fit.warnings) == warned
    other = fit_survey(survey(drawn, 3, rows=2000), "delta_gamma", tmp_path, 1.0)
    assert any("may be too narrow" in w for w in other.warnings) != warned
    scores = fit.scores
    assert scores.coverage_90["model"] == pytest.approx(0.9, abs=0.05)
    assert (scores.loc["model"] < scores.loc["baseline"])[["crps", "brier"]].all()
    assert parsinv.compare(fit, fit).value.notna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("present", "model"),
    [
        (0, {"covariates": None, "formula": "depth + (1 | time)"}),
        (1, {"covariates": ["depth", "factor(time)"], "presence": {"effect_precision": 0.1}}),
    ],
)
def test_the_advice_for_such_a_year_gives_a_sound_index(tmp_path, present, model):
    own = TABLE.time == 2
    table = TABLE.assign(value=np.where(own, present * TABLE.expected, TABLE.value))
    found = fit_survey(table, "delta_gamma", tmp_path, model=FIXED | model).total(CELLS)
    if present:
        truth = len(CELLS) * np.mean((TABLE.expected / TABLE.n)[own])
        assert found["mean"][2].item() == pytest.approx(truth, rel=0.3)
    else:
        assert found["mean"][2] < found.upper[2] < found["mean"].median() / 3
