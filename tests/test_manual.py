"""The manual's examples run as they are printed, and its links lead somewhere."""

import ast
import io
import re
import runpy
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr
import yaml
from helpers import ROOT, command, example, examples, load, real_data

import parsinv
from parsinv.study import load_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_commands(page, folder):
    command("sh", "-ec", "".join(examples(page, "sh")), cwd=folder)


@pytest.fixture
def ozone(tmp_path):
    """A table with the manual's columns, and targets at its first time."""
    rng, header = np.random.default_rng(0), example("your-data.md", "text").splitlines()[0]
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


def test_the_first_fit_and_the_pages_that_build_on_it(tmp_path):
    run_commands("first-fit.md", tmp_path)
    shown = pd.read_csv(io.StringIO(example("first-fit.md", "text", "observation_sd")))
    predicted = pd.read_csv(tmp_path / "predictions.csv")[: len(shown)]
    pd.testing.assert_frame_equal(predicted, shown, atol=0.1)
    fit = parsinv.Fit(tmp_path / "results/example")
    assert len(fit.warnings) == example("first-fit.md", "text", "sigma").count("warning:")
    printed = dict(re.findall(r"(?m)^(\w+) +([\d.]+) ", example("first-fit.md", "text", "sigma")))
    for name, estimate in fit.hyperparameters.estimate.items():
        assert estimate == pytest.approx(float(printed[name]), rel=0.1)

    finer = yaml.safe_load((tmp_path / "example.yaml").read_text("utf-8"))
    finer |= {"name": "finer", "mesh": {"max_edge": 90}}
    (tmp_path / "finer.yaml").write_text(yaml.safe_dump(finer))
    command("parsinv", "run", "finer.yaml", "--cores", 2, cwd=tmp_path)
    run_commands("validation.md", tmp_path)

    run_commands("predictions.md", tmp_path)
    assert "expected_quantile_0.05" in pd.read_csv(tmp_path / "predictions.csv")
    with (tmp_path / "example.yaml").open("a", encoding="utf-8") as study:
        study.write(example("predictions.md", "yaml"))
    command(sys.executable, "-c", example("python.md", "python", "parsinv.run"), cwd=tmp_path)
    assert all((fit.folder / f"{name}.nc").exists() for name in ("grid", "gaps", "summaries"))


def test_the_commands_for_a_table(ozone, tmp_path):
    run_commands("your-data.md", tmp_path)
    (tmp_path / "shown.yaml").write_text(example("your-data.md", "yaml"), "utf-8")
    written, shown = (load_study(tmp_path / f"{name}.yaml") for name in ("ozone", "shown"))
    assert written.model_dump() == shown.model_dump()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "predictions.csv")["mean"], ozone, atol=4)
    assert (tmp_path / "results/ozone/maps/fitted.png").exists()


def test_the_python_example(ozone, tmp_path):
    script = example("python.md", "python", "parsinv.fit") + "predicted.to_netcdf('predicted.nc')"
    command(sys.executable, "-c", script, cwd=tmp_path)
    np.testing.assert_allclose(load(tmp_path, "predicted")["mean"], ozone, atol=4)


def test_the_survey(tmp_path):
    for name in ("pcod.csv", "qcs_grid.csv"):
        shutil.copy(real_data("surveys") / name, tmp_path)
    (tmp_path / "cod.yaml").write_text(example("surveys.md", "yaml", "name: cod"), "utf-8")
    printed = command("parsinv", "run", "cod.yaml", "--cores", 2, cwd=tmp_path).stdout
    assert re.search(r"(?s)Estimates of the amount:\nHyper.*\nlog_sd .*presence:\nHyper", printed)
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


def test_the_air_quality_study(tmp_path):
    """On its first quarter, which has the year's episodes."""
    table = pd.read_csv(real_data("networks") / "de-pm10-2005.csv.gz")
    table = table.rename(columns={"altitude": "elevation"})[table.date < "2005-04"]
    assert example("air-quality.md", "text").startswith(",".join(table))
    table.to_csv(tmp_path / "pm10.csv", index=False)
    study = yaml.safe_load(example("air-quality.md", "yaml"))
    study["indices"] = [index | {"by": "all"} for index in study["indices"]]
    study["prediction"]["samples"] = 40
    (tmp_path / "pm10.yaml").write_text(yaml.safe_dump(study | {"mesh": {"nodes": 150}}))
    command("parsinv", "run", "pm10.yaml", "--cores", 2, cwd=tmp_path)
    maps, stations = load(tmp_path / "results/pm10", "indices"), table.groupby("station").pm10
    assert maps.annual_mean_mean.mean() == pytest.approx(table.pm10.mean(), rel=0.15)
    days = stations.agg(lambda values: 90 * (values > 50).mean()).mean()
    assert maps.days_over_50_mean.mean() == pytest.approx(days, rel=0.4)


def test_the_weather_study(tmp_path):
    """On a hot fortnight."""
    for name in ("2012.dly.gz", "ghcnd-stations.txt"):
        shutil.copy(real_data("ushcn") / name, tmp_path)
    study = yaml.safe_load(example("weather.md", "yaml", "name: us-2012"))
    study["data"] |= {"start": "2012-07-01", "end": "2012-07-14"}
    study["indices"][0]["by"] = "all"
    study["data"]["bbox"], study["prediction"]["samples"] = [-118, 31, -103, 42], 20
    (tmp_path / "us.yaml").write_text(yaml.safe_dump(study | {"mesh": {"nodes": 80}}))
    command("parsinv", "run", "us.yaml", "--cores", 2, cwd=tmp_path)
    folder = tmp_path / "results/us-2012"
    hot = load(folder, "indices").tx_days_above_mean.squeeze()
    phoenix = hot.sel(lon=-112, lat=33.4, method="nearest")
    assert hot.sel(lon=-106.3, lat=39.2, method="nearest") < 1 < 10 < phoenix  # Leadville
    assert (folder / "grid_sd.tif").exists()


def test_the_rain_study(tmp_path):
    for name in ("prcp-2012.dly.gz", "ghcnd-stations.txt"):
        shutil.copy(real_data("ushcn") / name, tmp_path)
    study = yaml.safe_load(example("weather.md", "yaml", "name: rain"))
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


def test_the_site_builds_and_loads_nothing_from_other_hosts(tmp_path):
    command(sys.executable, "-m", "sphinx", "--fail-on-warning", ROOT / "docs", ".", cwd=tmp_path)
    reference = (tmp_path / "api.html").read_text("utf-8")
    for name in {*parsinv.__all__, "Fit.predict"} - {"__version__"}:
        assert f'id="parsinv.{name}"' in reference
    outside = r"""(?:<link[^>]*href=|\bsrc=|url\(|@import )["']?(?:https?:)?//"""
    for path in [*tmp_path.glob("*.html"), *tmp_path.rglob("*.css")]:
        assert not re.search(outside, path.read_text("utf-8")), path.name


def test_quoted_warnings_are_in_the_source():
    texts = "\n".join(
        node.value
        for path in (ROOT / "src").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    page = (ROOT / "docs/warnings.md").read_text("utf-8")
    cells = re.findall(r"(?m)^[-|] (`.*?`)(?::| \|) ", page)
    quoted = re.findall("`(.*?)`", "".join(cells))
    assert len(quoted) > 50
    assert [words for words in quoted if words not in texts] == []


def test_commands_are_current():
    markdown = runpy.run_path(ROOT / "docs/commands.py")["markdown"]
    assert (ROOT / "docs/commands.md").read_text("utf-8") == markdown(), "run `make docs`"


def test_every_page_is_in_the_readme():
    linked = set(re.findall(r"docs/([\w-]+\.md)", (ROOT / "README.md").read_text("utf-8")))
    assert {page.name for page in PAGES} - linked == {"README.md", "index.md"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_studies_are_valid_and_links_lead_somewhere(page, tmp_path):
    for text in examples(page, "yaml"):
        if "set-resources" not in (settings := yaml.safe_load(text)):
            # Sections that stand alone are tried in the smallest study.
            rest = "name: a\ndata: {source: table, files: [a.csv]}\n" * ("data" not in settings)
            (tmp_path / "study.yaml").write_text(rest + text, "utf-8")
            assert load_study(tmp_path / "study.yaml").name == settings.get("name", "a")
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w-]", "", h.replace(" ", "-")) for h in headings]
