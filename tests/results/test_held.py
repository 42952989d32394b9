"""Covariates that a map or a mean holds at one value, and means at the height of the ground."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import FIXED, station_table

import parsinv
from parsinv.base.progress import keeping_warnings
from parsinv.results.sums import regions

BOX = [3, 3, 7, 7]


def ground(x, y):
    return 1000 + 200 * x + 30 * y


def fitted(covariates, scale=1.0):
    """`height` and `wind` have effects, `idle` has none, and `season` differs between the times."""
    table = station_table(sites=20)
    idle = np.random.default_rng(1).normal(size=len(table))
    table = table.assign(elevation=scale * ground(table.x, table.y), idle=idle, season=table.time)
    table["value"] += 3 * scale * (table.wind + table.season / 3) - 0.006 * table.elevation
    fit = parsinv.fit(
        table,
        data={"columns": {"x": "x", "y": "y"}},
        mesh={"max_edge": 4.0, "at_sites": False},
        model={"covariates": covariates, "fixed": FIXED},
    )
    return table, fit


@pytest.fixture(scope="module")
def hills():
    return fitted(["elevation", "wind", "season"])


def warned(call, *given, **settings):
    with keeping_warnings() as warnings:
        call(*given, **settings)
    return "\n".join(warnings)


def raster(path, west=-1):
    x, y = np.arange(west, 12.0), np.arange(-1, 12.0)
    xr.Dataset({"z": (("y", "x"), ground(x, y[:, None]))}, {"x": x, "y": y}).to_netcdf(path)
    return str(path)


def test_a_grid_tells_how_far_held_covariates_put_it_off(hills):
    table, fit = hills
    text = warned(fit.grid, step=2)
    held = table[["wind", "season"]]
    moved = (held - held.mean()) @ fit.effects["mean"][list(held)]
    stated = re.search(r"at the mean of wind, season\. .* about ([\d.]+)", text)
    assert float(stated[1]) == pytest.approx(np.sqrt((moved**2).mean()), rel=0.01)
    assert "Set prediction.grid.elevation" in text


def test_what_does_not_matter_is_not_warned_of():
    fit = fitted(["idle", "elevation"], scale=0.01)[1]
    assert not warned(fit.grid, step=2) + warned(fit.average, samples=20)


def test_a_mean_is_warned_of_only_where_the_covariates_do_not_average_out(hills, tmp_path):
    fit, settings = hills[1], {"elevation": raster(tmp_path / "z.nc"), "samples": 30}
    assert not warned(fit.average, **settings)
    late = warned(fit.average, start=8, **settings)
    assert re.search(r"at the mean of wind, season\. .* by -3\.", late)
    assert re.search(r"sea level\. .* by \+1\d", warned(fit.average, samples=30))


def test_each_of_many_boxes_is_warned_of(hills, monkeypatch):
    monkeypatch.setattr(regions, "_POINTS_ACROSS", 4)
    boxes = [{"name": f"box{k}", "bbox": BOX} for k in range(12)]
    assert warned(hills[1].summaries, boxes, samples=10).count("Set summaries.elevation") == 12


def test_a_mean_at_the_ground_is_that_of_predictions_there(hills, tmp_path, monkeypatch):
    monkeypatch.setattr(regions, "_POINTS_ACROSS", 4)
    (table, fit), axis = hills, np.arange(3.5, 7)
    cells = pd.DataFrame({"x": np.tile(axis, 4), "y": np.repeat(axis, 4), "time": 2})
    cells = cells.assign(elevation=ground(cells.x, cells.y), **table[["wind", "season"]].mean())
    values = fit.predict(cells)["mean"].values

    def mean(**settings):
        return fit.average(BOX, 2, 2, samples=2, **settings)["mean"]

    found = mean(elevation=raster(tmp_path / "z.nc"))
    assert float(found) == pytest.approx(values.mean())
    assert "sea level" not in found.long_name
    assert "sea level" in mean().long_name
    east = raster(tmp_path / "east.nc", west=5.1)
    assert "lacks 50% of the region" in warned(mean, elevation=east)
    assert float(mean(elevation=east)) == pytest.approx(values[cells.x > 5].mean())
    with pytest.raises(parsinv.InputError, match="no land with a height"):
        mean(elevation=raster(tmp_path / "far.nc", west=8))
