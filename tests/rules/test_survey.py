"""A hurdle model through the workflow, and how its results move with the mesh."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import command, load
from surveys import survey

import parsinv


@pytest.mark.slow
def test_presence_strata_and_meshes(tmp_path):
    table = survey("delta_gamma", 5, rows=400).assign(n=1)
    table.to_csv(tmp_path / "tows.csv", index=False)
    cells = table[:50][["x", "y", "depth"]].assign(zone=["=north", "south"] * 25)
    cells.to_csv(tmp_path / "cells.csv", index=False)
    data = {"source": "table", "files": ["tows.csv"], "columns": {"x": "x", "y": "y"}}
    study = {
        "name": "survey",
        "data": data | {"units": "kg/km²"},
        "mesh": {"nodes": 70},
        "model": {"family": "delta_gamma", "type": "102", "covariates": ["depth"]},
        "total": {"cells": "cells.csv", "area_units": "km2", "by": "zone", "centre": True},
    }

    def run(*words):
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
        return command("parsinv", *words, cwd=tmp_path).stdout

    run("run", "study.yaml", "--cores", 2)
    folder = tmp_path / "results" / "survey"
    total, strata = load(folder, "total"), pd.read_csv(folder / "strata.csv")
    expected = parsinv.Fit(folder).predict(cells.assign(time=0))["mean"].values
    halves = [expected[::2].sum(), expected[1::2].sum()]
    np.testing.assert_allclose(strata["mean"][:2], halves, 1e-5)
    assert (strata.stratum[0], total["mean"].units) == ("'=north", "kg")
    assert "effective_area_upper" in pd.read_csv(folder / "total.csv")
    page = (folder / "report.html").read_text("utf-8")
    assert "Estimates of presence" in page
    assert "The family is delta_gamma" in page

    stamp = (folder / "presence" / "posterior.nc").stat().st_mtime_ns
    run("run", "study.yaml", "--cores", 2)
    assert (folder / "presence" / "posterior.nc").stat().st_mtime_ns == stamp
    shown = run("meshes", "study.yaml", "--nodes", 40)
    assert re.search(r"presence: depth +[\d.]+ +[\d.]+ +[\d.]+", shown)
    own = re.search(r"totals +0(?:\.0)? +[\d.]+ +([\d.]+)", shown)[1]
    assert float(own) == pytest.approx(total["mean"].values[0], rel=0.01)
    assert re.search("The totals (hold still|depend on the mesh)", shown)
