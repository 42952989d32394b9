"""The studies and data of the third release's pin. Only `remake.py` runs this."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml
from helpers import station_table
from release.second.inputs import hauls
from server import download_study

CHECKPOINTED = "noisy"
PLANE = {"x": "x", "y": "y"}
COARSE = {"max_edge": 4, "at_sites": False}


def polygon(name, west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    shape = {"type": "Polygon", "coordinates": [ring]}
    feature = {"type": "Feature", "properties": {"name": name}, "geometry": shape}
    text = json.dumps({"type": "FeatureCollection", "features": [feature]})
    Path(f"{name}.geojson").write_text(text)


def write_inputs(url):
    studies = {
        "noisy": download_study(url, "cache")
        | {
            "model": {
                "type": "102",
                "covariates": ["elevation"],
                "terms": ["site", "surface"],
                "noise": ["site", "surface"],
            },
            "inference": {"method": "rbmc", "hyperparameters": "integrate"},
            "optimizer": {"gradients": "probes"},
            "prediction": {
                "grid": {"step": 2, "elevation": "builtin", "format": "geotiff"},
                "gaps": True,
                "samples": 8,
            },
            "summaries": {
                "regions": [{"file": "county.geojson", "name": "name"}],
                "by": "day",
                "samples": 8,
            },
            "indices": [{"name": "warm", "statistic": "count", "above": 3, "by": "all"}],
        },
        "hurdle": {
            "data": {
                "source": "table",
                "files": ["hurdle.csv"],
                "columns": PLANE,
                "units": "kg/m²",
            },
            "mesh": COARSE | {"max_edge": 2.5},
            "model": {
                "family": "delta_gamma",
                "formula": "s(depth, k = 5) + (1 | gear) + rw(1)",
                "type": "independent",
                "terms": ["surface"],
                "share_range": True,
                "barrier": "cape.geojson",
                "presence": {"formula": "depth", "type": "none", "share_range": False},
            },
            "inference": {"hyperparameters": "integrate"},
            "prediction": {"targets": "hurdle-targets.csv"},
            "total": {
                "cells": "cells.csv",
                "area_units": "m²",
                "by": "stratum",
                "centre": True,
                "samples": 20,
            },
            "validation": {"withhold": "values"},
        },
        "spatial": {
            "data": {
                "source": "table",
                "files": ["spatial.csv"],
                "columns": PLANE | {"time": []},
                "rasters": {"slope": "slope.nc"},
            },
            "mesh": COARSE | {"max_edge": 2},
            "model": {"anisotropy": True, "between_nodes": True},
        },
        "updated": {
            "data": {"source": "table", "files": ["updated.csv"], "columns": PLANE},
            "mesh": COARSE,
            "model": {
                "type": "102",
                "fixed": {"range_space": 7, "range_time": 2, "sigma": 1, "noise_sd": 0.4},
            },
            "inference": {"method": "auto"},
        },
    }
    for name, study in studies.items():
        study |= {"name": name, "plots": {"dpi": 30}}
        Path(f"{name}.yaml").write_text(yaml.safe_dump(study))
    polygon("county", -101, 37, -98, 40)
    polygon("cape", 4, -20, 6, 5)

    rng, tows = np.random.default_rng(5), hauls()
    tows = tows[(abs(tows.x - 5) > 1) | (tows.y > 5)]
    amounts = tows.value / tows.hours * rng.gamma(4, 1 / 4, len(tows))
    hurdle = tows.drop(columns="hours").assign(value=amounts.round(3))
    hurdle[:12][["x", "y", "depth"]].assign(stratum=["a", "b"] * 6).to_csv("cells.csv", index=False)

    axis = np.arange(-1.0, 12)
    slope = xr.DataArray(np.sin(axis[:, None] * axis / 9), {"y": axis, "x": axis}, name="slope")
    slope.to_netcdf("slope.nc")
    x, y = tows.x, tows.y
    signal = np.sin(x * y / 9) + np.sin(x / 1.5 + y / 4) + 0.3 * rng.normal(size=len(x))
    spatial = pd.DataFrame({"x": x, "y": y, "value": signal.round(3)})

    record = station_table(sites=8, steps=60).drop(columns=["height", "wind"]).round(3)
    record[record.time == 59].to_csv("newer.csv", index=False)
    tables = {"hurdle": hurdle, "spatial": spatial, "updated": record[record.time < 59]}
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
        table[::-25][:3].drop(columns="value").to_csv(f"{name}-targets.csv", index=False)
    Path("noisy-targets.csv").write_text(
        "lon,lat,elevation,time\n-100,38,500,2012-01-01\n-98.5,40,1200,2011-12-27\n"
    )
