"""The manual's examples run as they are printed, and its links lead somewhere."""

import re
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr
import yaml
from helpers import ROOT, command, example, examples, load, real_data

from parsinv.study import load_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def ozone(tmp_path):
    """A table with the manual's columns, and targets at its first time."""
    rng, header = np.random.default_rng(0), example("your-data.md", "csv").splitlines()[0]
    lon, lat, height = rng.uniform([7, 46, 300], [9.5, 48, 1500], (30, 3)).T
    rows = [
        (f"{s:03}", date.date(), lon[s], lat[s], height[s], 8 * np.sin(lon[s] + day / 3))
        for day, date in enumerate(pd.date_range("2021-03-01", periods=12))
        for s in range(30)
    ]
    table = pd.DataFrame(rows, columns=header.split(","))
    table["ozone"] += 40 + table.height / 100 + rng.normal(size=len(table))
    table.to_csv(tmp_path / "ozone.csv", index=False)
    table[:30].drop(columns=["station", "ozone"]).to_csv(tmp_path / "targets.csv", index=False)
    return table.ozone[:30]


def test_the_commands_for_a_table(ozone, tmp_path):
    (tmp_path / "ozone.yaml").write_text(example("your-data.md", "yaml", "name: ozone"), "utf-8")
    command("sh", "-ec", example("your-data.md", "sh"), cwd=tmp_path)
    np.testing.assert_allclose(load(tmp_path, "predictions")["mean"], ozone, atol=4)
    assert "µg/m³" in (tmp_path / "results" / "ozone" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("page", ["your-data.md", "../README.md"])
def test_the_python_examples(page, ozone, tmp_path):
    script = example(page, "python") + "\npredicted.to_netcdf('predicted.nc')"
    command(sys.executable, "-c", script, cwd=tmp_path)
    np.testing.assert_allclose(load(tmp_path, "predicted")["mean"], ozone, atol=4)


def test_the_survey(tmp_path):
    for name in ("pcod.csv", "qcs_grid.csv"):
        shutil.copy(real_data("surveys") / name, tmp_path)
    (tmp_path / "cod.yaml").write_text(example("families.md", "yaml", "name: cod"), "utf-8")
    command("parsinv", "run", "cod.yaml", "--cores", 2, cwd=tmp_path)
    total, tows = (
        pd.read_csv(tmp_path / "results/cod/total.csv"),
        pd.read_csv(tmp_path / "pcod.csv"),
    )
    # The tows' plain mean, times the area, is a rough index of its own.
    area = 4 * len(pd.read_csv(tmp_path / "qcs_grid.csv"))
    plain = area * tows.groupby("year").density.agg(["mean", "sem"]).reindex(total.time).values
    assert len(total) == tows.year.nunique()
    assert (abs(total["mean"] - plain[:, 0]) < 3 * np.hypot(total.sd, plain[:, 1])).all()
    assert total["mean"].mean() == pytest.approx(plain[:, 0].mean(), rel=0.15)


def test_the_rain_study(tmp_path):
    for name in ("prcp-2012.dly.gz", "ghcnd-stations.txt"):
        shutil.copy(real_data("ushcn") / name, tmp_path)
    study = yaml.safe_load(example("families.md", "yaml", "name: rain"))
    study["data"] |= {"start": "2012-10-20", "end": "2012-11-03"}
    (tmp_path / "rain.yaml").write_text(yaml.safe_dump(study | {"mesh": {"nodes": 250}}))
    command("parsinv", "run", "rain.yaml", "--cores", 2, cwd=tmp_path)
    grid, scores = (load(tmp_path / "results/rain", name) for name in ("grid", "validation"))
    assert 0 <= grid["mean"].min() < grid["mean"].max() < 300
    assert not (grid.observation_exceedance > grid.chance).any()
    assert abs(scores.above_zero.mean() - (scores.observed > 0).mean()) < 0.03


def test_the_inversion_examples(tmp_path):
    command(sys.executable, "-c", example("inversion.md", "python"), cwd=tmp_path)
    command("sh", "-ec", example("inversion.md", "sh"), cwd=tmp_path)
    expected = np.diag(np.linalg.inv(sp.load_npz(tmp_path / "matrix.npz").toarray()))
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "inverse.nc").diagonal, expected)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_studies_are_valid_and_links_lead_somewhere(page, tmp_path):
    for text in examples(page, "yaml"):
        if "data" in (settings := yaml.safe_load(text)):
            (tmp_path / "study.yaml").write_text(text, "utf-8")
            assert load_study(tmp_path / "study.yaml").name == settings["name"]
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w-]", "", h.replace(" ", "-")) for h in headings]
