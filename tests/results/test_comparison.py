"""Fits compared on the same withheld data, against sums made here from their predictions."""

import shutil

import numpy as np
import pytest
from helpers import load, station_table
from scipy import integrate, stats

import parsinv
from parsinv.commands import compare

FIXED = {"range_space": 5, "range_time": 3, "sigma": 1}
TABLE = station_table().eval("value = value + 2 * wind")
VALUES = {"withhold": "values", "fraction": 0.3}


def fitted(covariates=(), validation=VALUES, table=None, family="gaussian", **more):
    noise = {"noise_sd": 0.3} if family == "gaussian" else {}
    return parsinv.fit(
        TABLE if table is None else table,
        data={"columns": {"x": "x", "y": "y"}} | more.pop("data", {}),
        mesh={"nodes": 30},
        model={"covariates": list(covariates), "fixed": FIXED | noise, "family": family},
        inference={"method": "exact"},
        validation=validation,
        **more,
    )


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return fitted(folder=tmp_path_factory.mktemp("fits") / "plain")


@pytest.fixture(scope="module")
def full(plain):
    return fitted(["height", "wind"], folder=plain.folder.with_name("full"))


def losses(fit):
    found = load(fit.folder, "validation")
    table = found[["observed", "mean", "observation_sd"]].to_dataframe()
    law, y = stats.norm(table["mean"], table.observation_sd), table.observed.to_numpy()
    crps = integrate.quad_vec(lambda d: law.cdf(y - d) ** 2 + law.sf(y + d) ** 2, 0, 12)[0]
    return table.assign(mae=abs(y - table["mean"]), crps=crps, log_score=-law.logpdf(y))


def sandwich(differences, groups):
    sums = (differences - differences.mean()).groupby(groups).sum()
    return np.sqrt(len(sums) * sums.var()) / len(differences)


def test_differences_and_their_errors(plain, full):
    found, old, new = parsinv.compare(plain, full.folder), losses(plain), losses(full)
    for score in ("mae", "crps", "log_score"):
        row, change = found.loc["full", score], new[score] - old[score]
        expected = new[score].mean(), change.mean(), sandwich(change, old.site)
        assert (row.value, row.difference, row.se) == pytest.approx(expected, rel=1e-6)
    rmse = [np.sqrt(np.mean(x.mae**2)) for x in (old, new)]
    se = sandwich(new.mae**2 / (2 * rmse[1]) - old.mae**2 / (2 * rmse[0]), old.site)
    assert list(found.loc["full", "rmse"])[:3] == pytest.approx([rmse[1], rmse[1] - rmse[0], se])
    assert found.loc["plain", "coverage_90"].value == plain.scores.coverage_90["model"]
    assert found.loc["full", "rmse"].verdict == "better"
    assert parsinv.compare(full, plain).loc["plain", "rmse"].verdict == "worse"


def test_blocks_of_time_are_the_clusters():
    blocks = {"withhold": "blocks", "fraction": 0.4, "block_length": 2}
    table = station_table().eval("time = 3 * time + 1")
    fits = [fitted(names, blocks, table) for names in ([], ["wind"])]
    old, new = map(losses, fits)
    se = sandwich(new.mae - old.mae, (old.time - 1) // 6)
    assert parsinv.compare(*fits).loc["fit 2", "mae"].se == pytest.approx(se)


def test_the_command_says_what_is_clear(plain, full, capsys, monkeypatch):
    monkeypatch.chdir(plain.folder.parent)
    compare.run([fit.folder.relative_to(plain.folder.parent) for fit in (plain, full, plain)])
    text = capsys.readouterr().out
    assert "Against plain (1), full is clearly better in RMSE" in text
    assert "no clear difference between plain (1) and plain (3)." in text
    assert f"{full.scores.rmse['model']:.4g}" in text


@pytest.mark.slow
def test_a_density_is_not_set_against_a_probability(capsys):
    table = station_table()
    table["value"] = np.random.default_rng(0).poisson(np.exp(table.value / 2))
    fits = [fitted(table=table, family=family) for family in ("gaussian", "poisson")]
    found = parsinv.compare(*fits).loc["fit 2"]
    assert list(found.index[found.verdict == "incomparable"]) == ["log_score", "brier"]
    assert np.isnan(found.difference["log_score"])
    crps = [fit.scores.crps["model"] for fit in fits]
    assert found.difference["crps"] == pytest.approx(crps[1] - crps[0])
    compare.run([fit.folder for fit in fits])
    assert "log scores are not compared" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"validation": VALUES | {"seed": 1}}, "scored on different values"),
        ({"table": TABLE.eval("value = 10 * value")}, "different scales"),
        ({"validation": None}, "has no scores"),
    ],
)
def test_what_cannot_be_compared_is_refused(plain, settings, words):
    with pytest.raises(parsinv.InputError, match=words):
        parsinv.compare(plain, fitted(**settings))


def test_an_earlier_fits_scores_are_neither_compared_nor_shown(plain, full, tmp_path):
    stale = full.save(tmp_path)
    shutil.copy(plain.folder / "validation.nc", tmp_path)
    with pytest.raises(parsinv.InputError, match="left from an earlier fit"):
        parsinv.compare(plain, stale)
    assert "rmse" in full._repr_html_()
    assert "rmse" not in stale._repr_html_()


def test_a_notebook_shows_a_users_text_as_text():
    name = "<b>h</b>"
    table = station_table().rename(columns={"height": name})
    html = fitted([name], None, table, data={"units": "<i>m"})._repr_html_()
    assert "&lt;b&gt;h&lt;/b&gt;" in html
    assert "<b>" not in html
    assert "<i>" not in html
