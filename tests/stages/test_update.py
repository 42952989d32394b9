"""`parsinv update`, against a fit of all the data at the same θ."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from gis import netcdf, network, sections, study
from helpers import command, load, real_data, run_stages

import parsinv
from parsinv.artifacts import replacement
from parsinv.base.progress import keeping_warnings
from parsinv.commands import update
from parsinv.linalg.parallel import Team

slow = pytest.mark.slow


def updated(fit, rows, forecast=None, **how):
    rows.to_csv(path := fit.folder.parent / "new.csv", index=False, **how)
    update.run(fit.folder, [str(path)], forecast, Team())
    return parsinv.Fit(fit.folder)


def targets_of(table, days):
    """At the sites, and at new places between them."""
    sites = table.groupby("site", as_index=False).first().drop(columns=["time", "value"])
    others = sites.assign(
        site="", lon=9 + (sites.lon - 9) / 1.5, lat=46.7 + (sites.lat - 46.7) / 1.5
    )
    return pd.concat([sites, others]).merge(pd.DataFrame({"time": days}), "cross")


CASES = {
    "lasting": ({"terms": ["site", "surface"], "covariates": ["wind", "factor(gear)"]}, 1, 0.1),
    "field alone": ({"covariates": ["wind", "time"]}, 2, 0.1),
    "second order": ({"type": "202"}, 1, 0.1),
    "many days": ({"terms": ["site", "surface"], "covariates": ["wind"]}, 30, 1e-3),
    "student": ({"family": "student"}, 1, 1e-2),
}


@pytest.mark.parametrize("case", [pytest.param(c, marks=[slow] * (c != "lasting")) for c in CASES])
def test_an_update_is_close_to_a_fit_of_all_data(tmp_path, case):
    (model, added, tolerance), table = CASES[case], network(160)
    rng, days = np.random.default_rng(0), np.sort(table.time.unique())
    table = table.assign(wind=rng.normal(size=len(table)), gear=rng.choice([3, 5], len(table)))
    table["value"] += table.wind
    settings = sections(**model)
    settings["model"]["fixed"] |= {"dof": 5} if case == "student" else {}
    # Half of the last old day comes late, and the last new day has few sites.
    old = (table.time < days[-added - 1]) | (
        (table.time == days[-added - 1]) & (table.site < "s12")
    )
    table, old = (x[(table.time < days[-1]) | (table.site > "s15")] for x in (table, old))
    fit = parsinv.fit(table[old], folder=tmp_path / "fit", **settings)
    fit = updated(fit, table[table.time >= days[-added - 3]], 3, date_format="%Y-%m-%d")
    settings["mesh"]["forecast"] = 3
    whole, targets = (
        parsinv.fit(table, **settings),
        targets_of(table, pd.date_range(end=days[-1], periods=20) + pd.Timedelta("3D")),
    )
    found, expected = fit.predict(targets), whole.predict(targets)
    assert ("whole_through" in load(fit.folder, "posterior").attrs) == (tolerance == 0.1)
    assert (abs(found["mean"] - expected["mean"]) / expected.sd).max() < tolerance * 2
    np.testing.assert_allclose(found.sd, expected.sd, rtol=tolerance / 2)
    np.testing.assert_array_equal(*(load(f.folder, "observations").value for f in (fit, whole)))
    np.testing.assert_allclose(fit.field.field_sd, whole.field.field_sd, rtol=tolerance / 2)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    table = network(61)
    last = table.time == table.time.max()
    return parsinv.fit(table[~last], folder=tmp_path_factory.mktemp("fit"), **sections()), table[
        last
    ]


@pytest.fixture
def small(stored, tmp_path):
    return stored[0].save(tmp_path / "fit"), stored[1]


def test_what_cannot_be_added_is_named_and_nothing_is_lost(small):
    fit, day = small
    before = {path: path.read_bytes() for path in fit.folder.rglob("*") if path.is_file()}
    for rows, words in (
        (day.assign(time="2021-01-05"), r"new\.csv: no new value.* up to 2021-03-01"),
        (day.assign(site="x" + day.site), "none of its sites, such as xs0"),
        (day.drop(columns="value"), r"new\.csv.*value"),
    ):
        with pytest.raises(parsinv.InputError, match=words):
            updated(fit, rows)
    assert before == {path: path.read_bytes() for path in fit.folder.rglob("*") if path.is_file()}
    with keeping_warnings() as warnings:
        fit = updated(fit, pd.concat([day, day[:1].assign(site="other")]))
    assert "not the fit's: other" in warnings[0]
    assert warnings[0] in fit.warnings


@pytest.mark.parametrize("moved", [None, 0, 3])
def test_a_kill_leaves_one_fit_whole(small, monkeypatch, moved):
    """Before the commit, at it, and when some of the files are in place."""
    fit, day = small
    earlier = day.assign(time="2021-03-01")
    expected = fit.predict(earlier)["mean"]

    def killed(work):
        waiting = work.rename(work.with_name(".update-left" if moved is None else ".updated"))
        for path in sorted(waiting.glob("*.nc"))[: moved or 0]:
            path.replace(fit.folder / path.name)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(replacement, "commit", killed)
        updated(fit, day)
    fit = parsinv.Fit(fit.folder)
    if moved is None:
        np.testing.assert_array_equal(fit.predict(earlier)["mean"], expected)
        fit = updated(fit, day)
    assert abs(fit.predict(day)["mean"].values - day.value).mean() < 1
    assert not list(fit.folder.glob(".*"))


@slow
def test_a_raster_must_have_the_new_days(tmp_path):
    def write(days):
        return netcdf(
            tmp_path / "r.nc",
            lambda x, y, k: np.sin(k * x),
            pd.date_range("2021-01-01", periods=days),
        )

    table = network(61)
    last, given = table.time == table.time.max(), {"rasters": {"model": write(60)}}
    fit = parsinv.fit(table[~last], folder=tmp_path / "fit", data=given, **sections())
    with pytest.raises(parsinv.InputError, match="lacks 1 of the new times: 2021-03-02"):
        updated(fit, table[last])
    write(61)
    found, expected = (
        f.predict(table[last])
        for f in (updated(fit, table[last]), parsinv.fit(table, data=given, **sections()))
    )
    assert (abs(found["mean"] - expected["mean"]) < 0.1 * expected.sd).all()


@slow
def test_a_run_after_an_update_makes_only_the_results_again(tmp_path):
    table = network(120)
    last = table.time == table.time.max()
    settings = study(
        tmp_path, table[~last], prediction={"grid": {"times": "all", "step": 0.2}, "gaps": True}
    )
    settings |= sections(terms=["site", "surface"], noise=["site"])
    settings["inference"] = {"hyperparameters": "integrate"}
    (tmp_path / "study.yaml").write_text(json.dumps(settings))
    table[last].to_csv(tmp_path / "day.csv", index=False)
    folder = tmp_path / "results" / "gis"
    command("parsinv", "run", "study.yaml", "results/gis/gaps.nc", "--cores", 2, cwd=tmp_path)
    shutil.copytree(folder, tmp_path / "copy")
    command("parsinv", "update", folder, "day.csv", "--forecast", 2, cwd=tmp_path)
    stamp = load(folder, "posterior").seconds
    command("parsinv", "run", "study.yaml", "--cores", 2, cwd=tmp_path)
    assert load(folder, "posterior").seconds == stamp
    assert not (folder / "earlier").exists()
    assert load(folder, "grid").time[-1] == table.time.max() + pd.Timedelta("2D")
    output = command(
        "mpiexec", "-n", 2, "parsinv", "update", "copy", "day.csv", cwd=tmp_path
    ).stdout
    assert f"added {last.sum()} values up to 2021-04-30" in output


@slow
def test_real_days_are_aligned_as_a_fit_of_the_whole_year_has_them(tmp_path):
    folder = real_data("ushcn")
    data = {"source": "ghcn", "files": [str(folder / "2012.dly.gz")], "bbox": [-105, 30, -80, 49]}
    data |= {"stations": str(folder / "ghcnd-stations.txt"), "align_days": True}
    settings = {"name": "a", "data": data | {"end": "2012-12-20"}} | sections()
    run_stages(settings, fit := tmp_path / "fit")
    update.run(fit, data["files"], None, Team())
    whole = load(
        run_stages(settings | {"data": data}, tmp_path / "whole", ["ingest"]), "observations"
    )
    found = load(fit, "observations")
    assert (found.align_moved > 100).sum() > 20
    days = slice("2012-12-21", "2012-12-30")
    same = found.value.sel(time=days).fillna(99) == whole.value.sel(time=days).fillna(99)
    assert same.all("time").mean() > 0.95
    with keeping_warnings() as warnings:
        run_stages(settings, fit, ["ingest"])
    assert any("lack what parsinv update had added" in warning for warning in warnings)
