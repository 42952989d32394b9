"""`model.noise`: against the dense posterior, and at stations that the fit has not seen."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import (
    FIT,
    PREPARE,
    Small,
    command,
    load,
    on_ranks,
    run_stages,
    snakemake,
    station_table,
)
from lasting_reference import DenseLasting
from networks import SECTIONS, model, network
from scipy import integrate, stats

import parsinv
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.posterior.noise import student_fit
from parsinv.posterior.tailed_predictive import TailedPredictive

slow = pytest.mark.slow
WHOLE = (*FIT, "calibrate")
LEVELS = [0.005, 0.05, 0.25, 0.75, 0.95, 0.995]


def uneven(root, **changes):
    table = station_table(14, 24)
    table["value"] += (table.x > 6) * np.random.default_rng(1).normal(size=len(table))
    return Small.write(root, table, model={"noise": ["site", "surface"]}, **changes)


def covered(fit, table):
    """(level, row): by the intervals of 50, 90 and 99%."""
    ends = fit.predict(table, quantiles=LEVELS).observation_quantile.values
    return (ends[2::-1] < table.value.values) & (table.value.values < ends[3:])


@pytest.mark.parametrize("gradients", ["factor", "probes"])
def test_the_levels_weigh_the_values_as_in_the_dense_posterior(tmp_path, gradients):
    small = uneven(tmp_path, optimizer={"gradients": gradients})
    fit, found = parsinv.Fit(small.run(WHOLE)), load(small.folder, "hyperparameters")
    dense, theta = DenseLasting(small.dense(), small.table, []), found.theta.values
    ids = load(small.folder, "observations").site.values
    level = pd.Series(found.noise_level.values, ids)[small.table.site].to_numpy()
    assert level.mean() == pytest.approx(1)
    assert np.median(level[small.table.x > 6]) > 3 * np.median(level[small.table.x < 6])
    weighted = np.exp(theta[3]) * dense.design.T / level
    covariance = np.linalg.inv(dense.prior(theta) + weighted @ dense.design)
    mean = dense.design @ covariance @ weighted @ dense.base.values
    np.testing.assert_allclose(fit.predict(small.table)["mean"], mean, atol=1e-5)
    np.testing.assert_allclose(fit.effects.sd, np.sqrt(np.diag(covariance))[-3:], 1e-5)


@slow
def test_samples_have_the_predicted_spread_and_a_saved_fit_keeps_it(tmp_path):
    small = uneven(tmp_path, inference={"hyperparameters": "integrate"})
    small.settings["model"] |= {"terms": ["site"]}
    small.settings["model"]["fixed"] = small.settings["model"]["fixed"] | {"site_sd": 0.7}
    targets = pd.concat([small.table[:6], small.table[:6].assign(site="new", x=np.arange(2.0, 8))])
    fit = parsinv.Fit(small.run(WHOLE)).save(tmp_path / "kept")
    found = fit.predict(targets, quantiles=[0.05, 0.75])
    np.testing.assert_allclose(fit.sample(targets, 3000).std("sample"), found.sd, 0.06)
    draws = fit.sample(targets, 3000, observations=True).values[:, None]
    below = (draws < found.observation_quantile.values).mean(axis=0)
    np.testing.assert_allclose(below, np.broadcast_to([[0.05], [0.75]], below.shape), atol=0.03)
    cells = targets[6:].drop(columns=["site", "time"]).assign(x=5.0).iloc[:1]
    one = fit.total(cells, times=[3], samples=3000)
    alone = parsinv.Fit(small.run(WHOLE, model={"between_nodes": False})).predict(
        cells.assign(time=3)
    )
    np.testing.assert_allclose(one.sd, alone.sd, 0.06)


@slow
def test_intervals_hold_in_each_region_and_season_at_new_stations():
    table = network(260, seed=1)
    new = table.site > "s119"
    fits = [parsinv.fit(table[~new], model=model(noise=n), **SECTIONS) for n in ([], "climate")]
    table = table[new]
    groups = [table.x.values // 500, table.time.dt.month.values % 12 // 3]
    plain, varying = (covered(fit, table) for fit in fits)
    assert (abs(varying.mean(axis=1) - [0.5, 0.9, 0.99]) < [0.03, 0.02, 0.006]).all()
    assert pd.Series(varying[1]).groupby(groups).mean().between(0.86, 0.94).all()
    assert pd.Series(plain[1]).groupby(groups).mean().min() < 0.8
    places = table.drop_duplicates("site")
    sds = [
        fits[1].predict(places.assign(time=day)).sd.mean() for day in ("2012-01-15", "2012-07-15")
    ]
    assert 1.4 < sds[0] / sds[1] < 1.9  # e^0.5 is 1.65.
    levels = load(fits[1].folder, "hyperparameters").noise_level
    truth = network(260, seed=1).groupby("site")["level"].first()[:120]
    # The levels also hold what the mesh misses at each site.
    assert np.corrcoef(np.log(levels), np.log(truth))[0, 1] > 0.9


@slow
def test_late_readers_get_better_gaps():
    table, validation = network(late=0.5), {"withhold": "gaps", "block_length": 30}
    fits = [
        parsinv.fit(table, model=model(noise=n), validation=validation, **SECTIONS)
        for n in ([], "climate")
    ]
    before, after = (fit.scores.loc["model"] for fit in fits)
    assert after.rmse < 0.88 * before.rmse
    assert 0.86 < after.coverage_90 < 0.94
    hidden = load(fits[1].folder, "validation")
    assert len(set(hidden.site.values)) > 40
    targets = pd.DataFrame({"site": hidden.site, "time": hidden.time})
    np.testing.assert_allclose(fits[1].predict(targets)["mean"], hidden["mean"])
    assert parsinv.compare(*fits).verdict["fit 2", "crps"] == "better"


def test_few_values_borrow_their_level_and_a_constant_record_has_a_finite_weight(tmp_path):
    table = station_table(14, 24)
    table = table[(table.site != "s000") | (table.time == 0)].copy()
    table.loc[table.site == "s001", ["value", "wind"]] = 2.0, 0.0
    table.loc[table.site == "s001", "x"] = 60.0
    small = Small.write(
        tmp_path, table, mesh={"max_edge": 15.0}, model={"noise": ["site"], "terms": ["site"]}
    )
    small.settings["model"]["fixed"] = small.settings["model"]["fixed"] | {"site_sd": 1.0}
    fit = parsinv.Fit(small.run(WHOLE))
    levels = load(small.folder, "hyperparameters").noise_level.values
    assert levels[1] == levels.min() >= np.median(levels) / 25.001
    assert 0.25 < levels[0] / np.median(levels) < 4
    assert np.isfinite(fit.predict(table).observation_sd).all()


@slow
def test_the_levels_do_not_depend_on_the_ranks(tmp_path):
    small = uneven(tmp_path)
    alone = load(small.run(), "hyperparameters").noise_level
    small.run(PREPARE)
    on_ranks(3, "optimize", small.settings, tmp_path)
    np.testing.assert_allclose(load(small.folder, "hyperparameters").noise_level, alone, 0.02)


@slow
def test_a_long_record_is_taken_in_parts(monkeypatch):
    table, sections = network(25, 800), SECTIONS | {"optimizer": {"gradients": "probes"}}
    monkeypatch.setattr("parsinv.inference.pilot._AT_ONCE", 9000)
    fit = parsinv.fit(table, model=model(noise=["site"]), **sections)
    levels = load(fit.folder, "hyperparameters").noise_level
    assert np.corrcoef(np.log(levels), np.log(table.groupby("site")["level"].first()))[0, 1] > 0.8


@slow
def test_ranks_that_share_out_the_parts_find_the_same_levels(tmp_path):
    settings = {"name": "long", "model": model(noise=["site"]), **SECTIONS}
    settings["data"] = SECTIONS["data"] | {"source": "table", "files": [str(tmp_path / "a.csv")]}
    settings["optimizer"] = {"gradients": "probes"}
    network(12, 740).to_csv(tmp_path / "a.csv", index=False)
    folder, levels = run_stages(settings, tmp_path / "results" / "long", PREPARE), []
    code = "from parsinv import cli; import parsinv.inference.pilot as p; "
    code += "p._AT_ONCE = 3000; raise SystemExit(cli.main())"
    for ranks in (1, 3):
        words = sys.executable, "-c", code, "optimize", json.dumps(settings)
        command("mpiexec", "-n", ranks, *words, cwd=tmp_path)
        levels.append(load(folder, "hyperparameters").noise_level)
    np.testing.assert_allclose(*levels, 0.02)


@slow
def test_the_rule_calibrate(tmp_path):
    small = uneven(tmp_path)
    small.run()
    with pytest.raises(parsinv.InputError, match=r"noise\.nc.*Run the study"):
        parsinv.Fit(small.folder).predict(small.table)
    snakemake(small.settings, small.root, "calibrate", "--allowed-rules", "calibrate")
    errors = parsinv.Fit(small.folder).residuals
    rms = np.sqrt((errors.error**2).groupby(errors.site).mean())
    np.testing.assert_allclose(load(small.folder, "noise").error_sd, rms)
    small.run(["posterior"])
    with pytest.raises(parsinv.InputError, match="left from an earlier fit"):
        parsinv.Fit(small.folder).predict(small.table)


@pytest.mark.parametrize("dof", [3.5, 8])
def test_the_tails_are_recovered(dof):
    errors = 2 * np.random.default_rng(0).standard_t(dof, 200_000)
    assert student_fit(errors**2) == pytest.approx((4 * dof / (dof - 2), dof), rel=0.05)


def test_the_scores_of_students_t_are_its_integrals():
    one, y = np.ones(2), np.array([0.3, -7.0])
    found = TailedPredictive(
        LIKELIHOODS["gaussian"], one[:1], one, one, 2 * one, one, 2 * one, np.array([3.0, 9])
    )
    for value, dof, crps, log_score in zip(y, found.dof, *found.losses(y), strict=True):
        law = stats.t(dof, 1, 3 * np.sqrt(1 - 2 / dof))
        below = integrate.quad(lambda x, law=law: law.cdf(x) ** 2, -np.inf, value)[0]
        above = integrate.quad(lambda x, law=law: law.sf(x) ** 2, value, np.inf)[0]
        assert (crps, log_score) == pytest.approx((below + above, -law.logpdf(value)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise": "climate", "family": "student"}, "model.noise needs model.family gaussian"),
        ({"noise": ["sight"]}, "Did you mean 'site'"),
        ({"noise": ["(1 | site)"]}, "cannot be a term of the noise"),
        ({"noise": ["surface:wind"]}, "model.noise: wind changes with both place and time"),
    ],
)
def test_a_wrong_noise_is_refused(settings, message):
    with pytest.raises(parsinv.InputError, match=message):
        parsinv.fit(station_table(), data=SECTIONS["data"], model=settings)


def test_intervals_that_reach_below_zero_are_warned_of(tmp_path):
    table = station_table(14, 24)
    for shift, warns in ((0, True), (50, False)):
        small = Small.write(tmp_path, table.assign(value=shift + np.exp(table.value / 1.5)))
        warnings = parsinv.Fit(
            small.run(model={"fixed": {"range_space": 7, "range_time": 6}})
        ).warnings
        assert any("No value is below zero" in warning for warning in warnings) == warns
