"""The rules after the posterior, each alone through Snakemake."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from helpers import (
    FIT,
    Small,
    command,
    covariates_of,
    load,
    points_of,
    run_stages,
    snakemake,
    station_table,
)
from server import TENTHS, download_study, noaa_files, serving

import parsinv


def run_rule(small, rule, before=FIT):
    small.run(before)
    snakemake(small.settings, small.root, rule, "--allowed-rules", rule)
    return small.folder


def dense_mean(small, table):
    dense = small.dense()
    mean = dense.posterior(load(small.folder, "hyperparameters").theta.values)[0]
    return dense.rows(points_of(table), table.time.to_numpy(), covariates_of(table)) @ mean


def test_predict_targets_and_the_command(tmp_path):
    targets = station_table(seed=3).sample(20, random_state=0)
    targets.to_csv(tmp_path / "targets.csv", index=False)
    small = Small.write(tmp_path, prediction={"targets": "targets.csv"})
    result = load(run_rule(small, "predict_targets"), "predictions")
    np.testing.assert_allclose(result["mean"], dense_mean(small, targets), atol=1e-7)
    command(
        "parsinv", "predict", "results/small", "targets.csv", "--output", "out.nc", cwd=tmp_path
    )
    xr.testing.assert_equal(load(tmp_path, "out"), result)
    refused = command(
        "parsinv",
        "predict",
        "results/small",
        "targets.csv",
        "-o",
        "results/small/mesh.nc",
        cwd=tmp_path,
        check=False,
    )
    assert "this is an input" in refused.stdout


def test_predict_grid(tmp_path):
    table = station_table().rename(columns={"x": "lon", "y": "lat", "height": "elevation"})
    table = table.assign(
        lon=(table.lon + 355) % 360 - 180, lat=table.lat + 40, elevation=500 + 100 * table.elevation
    )
    lon, lat = np.arange(170.0, 191), np.arange(55.0, 34, -1)
    heights = xr.DataArray(
        10 * (lon - 170) + 20 * (lat[:, None] - 35), {"lat": lat, "lon": (lon + 180) % 360 - 180}
    )
    heights.to_dataset(name="z").to_netcdf(tmp_path / "dem.nc")
    grid = {"step": 0.5, "bbox": [177, 42, -177, 46], "times": [2, 5.5], "elevation": "dem.nc"}
    grid["extrapolate"] = True
    small = Small.write(
        tmp_path,
        table,
        mesh={"geometry": "auto"},
        model={"covariates": ["elevation"]},
        prediction={"grid": grid},
    )
    result, fit = load(run_rule(small, "predict_grid"), "grid"), parsinv.Fit(small.folder)
    assert result["mean"].sizes == {"time": 2, "lat": 9, "lon": 13}
    assert pyproj.CRS.from_cf(result[result["mean"].grid_mapping].attrs).to_epsg() == 4326
    cells = result.to_dataframe().reset_index()
    np.testing.assert_allclose(cells.elevation, 10 * (cells.lon - 170) + 20 * (cells.lat - 35))
    np.testing.assert_allclose(cells["mean"], fit.predict(cells)["mean"])
    at_sea = fit.grid(**grid | {"elevation": None})
    assert "sea level" in at_sea["mean"].long_name
    assert "sea level" not in result["mean"].long_name
    np.testing.assert_allclose(
        at_sea["mean"] + result.elevation * fit.effects["mean"].elevation, result["mean"]
    )
    wide = fit.grid(step=0.5, bbox=[165, 30, -165, 60], times=[2])["mean"].squeeze()
    assert np.isnan(wide.sel(lon=170, lat=45))
    np.testing.assert_allclose(wide.sel(lon=180, lat=45), at_sea["mean"].sel(lon=180, lat=45)[0])
    with pytest.raises(parsinv.InputError, match="lon and lat swapped"):
        fit.predict(cells.assign(lon=cells.lat, lat=cells.lon))


def test_predict_gaps(tmp_path):
    table = station_table()
    table.loc[20:29, "value"] = np.nan
    small = Small.write(tmp_path, table, prediction={"gaps": True})
    small.table = table.dropna()
    filled = load(run_rule(small, "predict_gaps"), "gaps")["mean"].to_series().dropna()
    assert filled.index.tolist() == list(zip(table.time[20:30], table.site[20:30], strict=True))
    np.testing.assert_allclose(filled, dense_mean(small, table[20:30]), atol=1e-7)


def test_summarize(tmp_path):
    summaries = {
        "regions": [
            {"name": "dot", "bbox": [4, 4, 4.001, 4.001], "start": 3, "end": 3},
            {"name": "all"},
        ],
        "samples": 20,
    }
    small = Small.write(tmp_path, summaries=summaries, inference={"partitions": 2})
    result = load(run_rule(small, "summarize"), "summaries")
    dot = pd.DataFrame(
        [{"x": 4.0005, "y": 4.0005, "time": 3, **small.table[["height", "wind"]].mean()}]
    )
    assert result["mean"][0] == pytest.approx(dense_mean(small, dot)[0], abs=1e-5)
    np.testing.assert_allclose(
        result.draws[:, 0], parsinv.Fit(small.folder).sample(dot, 20)[:, 0], atol=1e-4
    )


def test_validate(tmp_path):
    small = Small.write(tmp_path, validation={"withhold": "stations", "fraction": 0.2})
    result = load(run_rule(small, "validate"), "validation")
    out = small.table.site.isin(result.site.values)
    withheld, small.table = small.table[out], small.table[~out]
    error = withheld.value - dense_mean(small, withheld)
    assert withheld.site.nunique() == 3
    assert result.rmse.sel(predictor="model") == pytest.approx(np.sqrt(np.mean(error**2)))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_report_and_names_that_stay_text(tmp_path):
    name, table = """<b onload="x">it's $(touch pwned) `touch pwned`""", station_table()
    table["site"] = "<script>$\\frac$" + table.site
    small = Small.write(tmp_path / "a 'b' $c", table, name=name, validation={})
    page = Page(run_rule(small, "report", [*FIT, "plot", "validate"]) / "report.html")
    assert "b" not in page.tags
    assert page.tags.count("script") == 7  # The explorer's data, Plotly and our five.
    assert all(link.startswith(("data:image/png", "#")) for link in page.links)
    assert page.tags.count("img") == 3
    fit = parsinv.Fit(small.folder)
    for text in (
        name,
        "<script>$\\frac$s0",
        f"{fit.effects['mean'].wind:.4g}",
        f"{fit.scores.rmse.model:.3g}",
    ):
        assert text in page.text
    assert not list(tmp_path.rglob("pwned"))


def test_download_and_extract(tmp_path):

    with serving(noaa_files()) as (url, asked):
        study = download_study(url, tmp_path / "cache")
        snakemake(study, tmp_path, "download", "--allowed-rules", "download")
    folder = tmp_path / "results" / "fetched"
    assert sorted(asked) == sorted(noaa_files())
    command("sha256sum", "--check", folder / "downloads.sha256", cwd=tmp_path)
    snakemake(study, tmp_path, "results/fetched/years/2011.nc", "--allowed-rules", "extract")
    np.testing.assert_array_equal(load(folder, "years/2011").value, TENTHS[:7].ravel() / 10)
    np.testing.assert_array_equal(
        load(run_stages(study, folder, ["ingest"]), "observations").value, TENTHS / 10
    )
