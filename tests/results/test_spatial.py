"""Purely spatial studies, from `init` to the report."""

import numpy as np
import pandas as pd
import pytest
from helpers import command, load
from scipy.special import expit

import parsinv
from parsinv.errors import InputError

SMALL = {"data": {"columns": {"x": "x", "y": "y"}}, "mesh": {"nodes": 120}}


def survey(count=300):
    rng = np.random.default_rng(0)
    x, y, depth = rng.uniform(0, 10, (3, count))
    signal = np.sin(x / 2) + np.cos(y / 2)
    table = pd.DataFrame({"x": x, "y": y, "depth": depth})
    return table.assign(value=signal + 0.3 * rng.normal(size=count)), signal


def test_no_time_and_one_time_give_the_same_fit():
    table, signal = survey()
    first, second = (parsinv.fit(t, **SMALL) for t in (table, table.assign(time="2016-08-04")))
    assert list(first.hyperparameters.index) == ["noise_sd", "surface_sd", "surface_range"]
    found = first.predict(table)["mean"]
    np.testing.assert_allclose(second.predict(table)["mean"], found)
    assert np.std(found - signal) < 0.15
    with pytest.raises(InputError, match="outside the period"):
        second.predict(table.assign(time="2016-08-05"))


@pytest.mark.parametrize(
    "change", [lambda t: t.assign(Datum=1), lambda t: pd.concat([t.assign(visit=k) for k in "ab"])]
)
def test_a_time_that_is_not_named_does_not_pass_for_none(change):
    with pytest.raises(InputError, match=r"no column 'time'.* set data.columns.time to \[\]"):
        parsinv.fit(change(survey()[0]), **SMALL)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"fixed": {"range_space": 3}}}, "use surface_range"),
        ({"model": {"type": "none", "fixed": {"sigma": 3}}}, "A surface has surface_range"),
        ({"model": {"type": "none", "anisotropy": True}}, "needs a field or a surface"),
        ({"model": {"formula": "rw(depth)"}}, "three times"),
        ({"optimizer": {"gradients": "probes"}}, "fitted by a factor"),
        ({"mesh": {"forecast": 1}}, "one time"),
        ({"validation": {"withhold": "future"}}, "validation"),
    ],
)
def test_what_needs_a_time_or_a_field_is_refused(sections, message):
    with pytest.raises(InputError, match=message):
        parsinv.fit(survey()[0], **SMALL | sections)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    ["student", "poisson", "negative_binomial", "binomial", "gamma", "tweedie", "censored"],
)
def test_every_family_with_validation_a_grid_and_a_total(family):
    (table, eta), rng = survey(600), np.random.default_rng(1)
    mean, root = np.exp(eta), eta + 0.4 * rng.normal(size=len(eta))
    value = {
        "student": eta + 0.3 * rng.standard_t(4, len(eta)),
        "poisson": rng.poisson(mean),
        "negative_binomial": rng.poisson(rng.gamma(3, mean / 3)),
        "binomial": rng.binomial(1, expit(eta)),
        "gamma": rng.gamma(4, mean / 4),
        "tweedie": rng.gamma(1.5 * rng.poisson(mean**0.6), mean**0.4 / 1.5),
        "censored": root.clip(0) ** 2,
    }[family]
    sections = {"model": {"family": family}, "validation": {"fraction": 0.3}}
    fit = parsinv.fit(table.assign(value=value), **SMALL | sections)
    assert fit.converged
    assert 0.83 < fit.scores.coverage_90["model"] < 0.97
    assert fit.scores.crps["model"] < fit.scores.crps["baseline"]
    assert np.isfinite(fit.grid(step=1)["mean"][0, 2:-2, 2:-2]).all()
    total = fit.total(table[["x", "y"]], samples=100)
    assert abs(total["mean"].item() - value.sum()) < 4 * total["sd"].item()


@pytest.mark.slow
def test_from_init_to_the_report(tmp_path):
    survey()[0].to_csv(tmp_path / "soil.csv", index=False)
    command("parsinv", "init", "soil.yaml", "--from", "soil.csv", cwd=tmp_path)
    text = (tmp_path / "soil.yaml").read_text()
    assert "time: []" in text
    assert "type: none" in text
    for line in ("grid: {}", "validation:", "anisotropy:", "formula:"):
        text = text.replace(f"# {line}", line)
    text = text.replace(" + factor(gear) + (1 | vessel)", "")
    (tmp_path / "soil.yaml").write_text(text.replace("# max_edge: 200", "nodes: 120"))
    command("parsinv", "run", "soil.yaml", "--cores", 2, cwd=tmp_path)
    page = (folder := tmp_path / "results" / "soil").joinpath("report.html").read_text()
    for words in ("Spatial random field", "Smooths and random effects", "anisotropy_angle"):
        assert words in page
    assert "Climate" not in page
    assert load(folder, "grid")["mean"].shape[0] == 1
