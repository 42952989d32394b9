"""`parsinv init --from` writes a study that reads the right values."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import command, real_data
from hypothesis import given
from hypothesis import strategies as st

from parsinv import InputError
from parsinv.artifacts import observations
from parsinv.commands import init
from parsinv.data.guessing.choices import Choices
from parsinv.study import load_study
from parsinv.study.guess import flow
from parsinv.workflow.table import STAGES

DAYS = pd.date_range("2021-03-01", periods=10)
RNG = np.random.default_rng(0)
VALUES = RNG.normal(15, 2, (10, 6)).round(2)
SITES = pd.DataFrame(
    {
        "Code": [f"A{i}" for i in range(6)],
        "Longitude": RNG.uniform(7, 9, 6).round(3),
        "Latitude": RNG.uniform(46, 48, 6).round(3),
        "Altitude": [400, 520, 610, 800, 950, 1200],
    }
)
LONG = pd.DataFrame({"Date": DAYS}).merge(SITES, how="cross")
LONG = LONG.assign(warmth=VALUES.ravel(), wind=RNG.gamma(3, 1, 60).round(1))


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def started(path="a.csv", stations=None, **choices):
    """The study's text, the study, and what it reads."""
    init.run(Path("s.yaml"), str(path), stations, None, Choices(**choices))
    study = load_study("s.yaml")
    STAGES["ingest"].run(study, study.folder)
    return Path("s.yaml").read_text("utf-8"), study, observations.read(study.folder)


def check(data):
    np.testing.assert_allclose(data.value, VALUES.ravel())
    np.testing.assert_array_equal(data.times, DAYS)
    np.testing.assert_allclose(data.sites.coordinates, SITES[["Longitude", "Latitude"]])
    assert data.sites.ids.tolist() == SITES.Code.tolist()
    np.testing.assert_array_equal(data.columns["Altitude"].values, SITES.Altitude)


def workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"About": ["made up"]}).to_excel(book, sheet_name="notes")
        LONG.to_excel(book, sheet_name="data", index=False, startrow=2)


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", LONG.to_csv(index=False))


def netcdf(path):
    dataset = LONG.set_index(["Date", "Code"])[["warmth", "wind"]].to_xarray()
    dataset.merge(SITES.set_index("Code").to_xarray()).to_netcdf(path)


FORMS = {
    "csv": lambda path: LONG.to_csv(path),
    "spaces": lambda path: path.write_bytes(
        gzip.compress(LONG.to_csv(index=False, sep=" ").encode())
    ),
    "continental": lambda path: path.write_text(
        "Daily values, by station and date\n\n"
        + LONG.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y"),
        "utf-16",
    ),
    "american": lambda path: LONG.to_csv(path, index=False, date_format="%m/%d/%y"),
    "day of year": lambda path: LONG.to_csv(path, index=False, date_format="%Y%j"),
    "parts": lambda path: (
        LONG.assign(Year=2021, Month=3, Day=LONG.Date.dt.day).drop(columns="Date").to_csv(path)
    ),
    "parquet": lambda path: LONG.to_parquet(path),
    "xlsx": workbook,
    "zip": zipped,
    "netcdf": netcdf,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_values(form):
    FORMS[form](path := Path("a.xlsx"))
    text, study, data = started(path, value=["warmth"])
    check(data)
    assert (study.model.terms, study.model.type) == (["site", "surface"], "102")
    assert "also offer wind" in text


@pytest.mark.parametrize("wide", [False, True])
def test_a_station_file_is_found_or_given(wide):
    table = LONG[["Date", "Code", "warmth"]].rename(columns={"Code": "where"})
    table = table.pivot(index="Date", columns="where", values="warmth") if wide else table
    table.to_csv("a.csv", index=wide)
    SITES.assign(Code=SITES.Code + "x").to_csv("other-stations.csv", index=False)
    with pytest.raises(InputError, match="Name one with --stations"):
        started()
    Path("far").mkdir()
    SITES.to_csv("far/list.csv", index=False)
    check(started(stations="far/list.csv")[2])
    Path("s.yaml").unlink()
    Path("far/list.csv").rename("list.csv")
    check(started()[2])


def test_kinds_units_and_codes():
    table = LONG.assign(gas="no2", unit="ppb").astype({"warmth": object})
    other = table[:30].assign(gas="o3", warmth=VALUES.ravel()[:30] + 60)
    table.loc[[4, 9], "warmth"], table.loc[11, "warmth"] = 999.9, "M"
    pd.concat([other, table]).to_csv("a.csv", index=False)
    with pytest.raises(InputError, match=r"(?s)--where gas=no2 +59 values.*gas=o3 +30 values"):
        started(value=["warmth"])
    _, study, data = started(value=["warmth"], where=["gas=no2"])
    assert study.data.where == {"gas": ["no2"]}
    assert data.units == "ppb"
    kept = data.value[np.isfinite(data.value)]
    np.testing.assert_allclose(kept, np.delete(VALUES, [4, 9, 11]))


def test_a_survey_at_new_places_has_no_site_term():
    x, y = np.random.default_rng(1).uniform(4e5, 5e5, (2, 60))
    x[1], y[1] = x[0], y[0]
    table = {"year": np.repeat([2001, 2003, 2005], 20), "Easting": x, "Northing": y}
    pd.DataFrame(table | {"depth": np.arange(60) ** 2, "catch": VALUES.ravel()}).to_csv(
        "a.csv", index=False
    )
    _, study, data = started()
    assert study.model.terms == ["surface"]
    assert (data.label, data.sites.geographic, len(data.sites.ids)) == ("catch", False, 59)
    assert (study.data.where, study.data.duplicates) == ({}, "pool")


def test_only_the_start_of_a_large_file_is_looked_at(monkeypatch):
    monkeypatch.setattr("parsinv.data.guessing.sample._BYTES", 1000)
    LONG.to_csv("a.csv", index=False)
    text, _, data = started(value=["warmth"])
    assert "first rows only" in text
    assert "2021-03-10" not in text
    check(data)


def test_a_ghcn_file_gives_a_ghcn_study():
    rows = [f"USC0000000{s},2021030{d},TMIN,{10 * d + s},,,7,\n" for d in (1, 2) for s in (1, 2)]
    Path("a.csv").write_text("".join(rows))
    listed = (f"USC0000000{s}  4{s}.0000 -100.0000  500.0 XX PLACE\n" for s in (1, 2))
    Path("ghcnd-stations.txt").write_text("".join(listed))
    init.run(Path("t.yaml"), "a.csv", None, None)
    assert load_study("t.yaml").data.stations == "ghcnd-stations.txt"
    _, study, data = started()
    assert (study.data.element, study.model.terms) == ("TMIN", ["climate"])
    assert (study.model.family, study.model.noise) == ("gaussian", ["climate"])
    np.testing.assert_allclose(data.value, [1.1, 1.2, 2.1, 2.2], rtol=1e-6)
    Path("a.csv").write_text("".join(rows).replace("TMIN", "SNOW"))
    with pytest.raises(InputError, match="from GHCN-Daily, but no values of TMAX"):
        init.run(Path("u.yaml"), "a.csv", None, None)


@given(st.text())
def test_any_text_stays_text(text):
    assert str(yaml.safe_load(f"a: [{flow(text)}]  # {flow(text)}")["a"][0]) == text


def test_the_command_with_odd_names(tmp_path):
    value, other, file = 'a: "b" #c ${d} [°C]', "x\u2028mesh: {nodes: 1}", "[no] *#: 1.parquet"
    LONG.rename(columns={"warmth": value, "wind": other}).to_parquet(file)
    command("parsinv", "init", "--from", file, "--value", value, cwd=tmp_path)
    study = load_study("study.yaml")
    assert (study.data.files, study.data.columns.value, study.data.units) == ([file], value, "°C")
    assert study.mesh.nodes != 1


@pytest.mark.parametrize(
    ("name", "label", "sites", "times"),
    [
        ("NYdata.txt.gz", "o8hrmax", 28, 62),
        ("wind.csv.gz", "value", 12, 6574),
        ("world-2011-07.csv.gz", "tmax", None, 12),
    ],
)
def test_real_networks(name, label, sites, times):
    data = started(real_data(f"networks/{name}"), value=[label])[2]
    assert (data.label, len(data.times)) == (label, times)
    assert sites in (None, len(data.sites.ids))


_DRAW = np.random.default_rng(2)
_FEW, _TAILED = _DRAW.poisson(3, 60), _DRAW.negative_binomial(0.4, 0.03, 60)
_AMOUNTS = _DRAW.lognormal(0, 1, 60).round(3)


@pytest.mark.parametrize(
    ("columns", "family", "size", "comment"),
    [
        ({"seen": _FEW > 2}, "binomial", None, ""),
        ({"depth": _AMOUNTS, "present": np.where(_FEW > 2, "yes", "no")}, "binomial", None, ""),
        ({"tested": _FEW + 4, "ill": _FEW}, "binomial", "tested", ""),
        ({"count": _FEW}, "poisson", None, ""),
        ({"count": _FEW, "total": _FEW + 9}, "poisson", None, ""),
        ({"hook_count": 90 + _FEW, "fish_count": _TAILED}, "negative_binomial", "hook_count", ""),
        ({"kg": _AMOUNTS * (_FEW > 2), "effort": _AMOUNTS}, "tweedie", None, "# exposure: effort"),
        ({"kg": _AMOUNTS}, "gaussian", None, "# family: gamma"),
        ({"kg": _AMOUNTS * (np.arange(60) > 0)}, "gaussian", None, "# family: censored"),
        ({"pm10": _TAILED + 5}, "gaussian", None, "# family: negative_binomial"),
        ({"lead": np.where(_FEW > 2, _AMOUNTS + 1, "<0.5")}, "censored", None, "limit: 0.5"),
        ({"warmth": VALUES.ravel().round()}, "gaussian", None, ""),
    ],
)
def test_the_family_follows_the_values(columns, family, size, comment):
    LONG.drop(columns=["warmth", "wind", "Altitude"]).assign(**columns).to_csv("a.csv", index=False)
    text, study, data = started()
    assert (study.model.family, study.size_column, len(data.value)) == (family, size, 60)
    assert comment in text
    assert ("family" in text) == (family != "gaussian" or bool(comment))


def test_every_visit_of_a_count_is_kept():
    visits = [LONG.assign(gear=gear, count=_FEW + n) for n, gear in enumerate(["net", "pot"])]
    pd.concat(visits).to_csv("a.csv", index=False)
    text, _, data = started(where=["gear=*"])
    assert len(data.value) == 120
    assert "factors: gear" in text


@pytest.mark.parametrize(
    ("name", "label", "family", "size", "rows"),
    [
        ("pcod", "density", "delta_lognormal", None, 2143),
        ("yelloweye", "catch_count", "negative_binomial", "hook_count", 1559),
        ("wren", "cnt", "negative_binomial", None, 783),
    ],
)
def test_real_surveys(caplog, name, label, family, size, rows):
    _, study, data = started(real_data(f"surveys/{name}.csv"))
    assert (data.label, study.model.family, study.size_column) == (label, family, size)
    assert np.isfinite(data.value).sum() == rows
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_small_network_is_offered_folds():
    LONG.to_csv("a.csv", index=False)
    text = started(value=["warmth"])[0]
    Path("s.yaml").write_text(text.replace("# validation", "validation"))
    assert load_study("s.yaml").validation.folds == 5
