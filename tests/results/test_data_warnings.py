"""What reading the data warned of is repeated by the verdict, in Python as on the command line."""

import logging

import netCDF4
import numpy as np
import pytest
from helpers import run_stages, station_table

import parsinv

FIXED = {"range_space": 50.0, "range_time": 3.0, "sigma": 1.0, "noise_sd": 0.5}
COLUMNS = {"x": "x", "y": "y"}
SECTIONS = {"model": {"fixed": FIXED, "covariates": ["wind"]}, "mesh": {"max_edge": 60}}


@pytest.fixture
def table():
    """Five values lack their covariate, and one site moves."""
    table = station_table(sites=8, steps=6).dropna().reset_index(drop=True)
    table.loc[:4, "wind"] = np.nan
    table.loc[len(table) - 1, "x"] += 1
    return table


def test_python_repeats_the_warnings_even_with_logging_off(table, tmp_path):
    logging.disable()
    try:
        fit = parsinv.fit(table, data={"columns": COLUMNS}, folder=tmp_path, **SECTIONS)
    finally:
        logging.disable(logging.NOTSET)
    assert sum("change position" in warning for warning in fit.warnings) == 1
    assert "change position" in str(fit)
    assert "5 missing covariate" in str(fit)
    assert parsinv.Fit(tmp_path).warnings == fit.warnings

    with netCDF4.Dataset(tmp_path / "observations.nc", "a") as file:
        file.delncattr("warnings")
    assert "left out: 5 missing covariate" in parsinv.Fit(tmp_path).warnings[0]


def test_the_verdict_holds_all_that_the_stages_said(table, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("parsinv.data.observations.Observations.scattered", True)
    table.to_csv(tmp_path / "a.csv", index=False)
    data = {"source": "table", "files": [str(tmp_path / "a.csv")], "columns": COLUMNS}
    folder = run_stages({"name": "a", "data": data, **SECTIONS}, tmp_path)
    said = [r.getMessage() for r in caplog.records if r.levelno == logging.WARNING]
    assert "change position" in "".join(said)
    assert "The data are scattered" in "".join(said)
    assert parsinv.Fit(folder).warnings[: len(said)] == said
