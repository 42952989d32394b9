"""Small generated studies, and ways to run them."""

import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reference import Dense

from parsinv.study import parse_study
from parsinv.workflow.table import STAGES

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
PREPARE = ("ingest", "mesh", "project", "partition")
FIT = (*PREPARE, "optimize", "posterior")
PRIORS = {
    "range_space": {"below": 2.0, "probability": 0.1},
    "range_time": {"below": 1.5, "probability": 0.2},
    "sigma": {"above": 3.0, "probability": 0.05},
    "noise_sd": {"above": 1.0, "probability": 0.1},
}
LIMITS, PROBABILITIES = np.array([list(prior.values()) for prior in PRIORS.values()]).T
FIXED = {"range_space": 7.0, "range_time": 6.0, "sigma": 1.2, "noise_sd": 0.4}


def require(available, reason):
    """Skip without something optional, except in CI, which must have it."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def real_data(name):
    require(os.environ.get("PARSINV_DATA"), "PARSINV_DATA does not name the real data")
    return Path(os.environ["PARSINV_DATA"], name).resolve()


def examples(page, language):
    """The code blocks of a page of the manual."""
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"))


def example(page, language, holding=""):
    return next(text for text in examples(page, language) if holding in text)


def merged(base, changes):
    return base | {
        key: merged(base[key], value)
        if isinstance(base.get(key), dict) and value and key != "fixed"
        else value
        for key, value in changes.items()
    }


def run_stages(settings, folder, stages=FIT):
    study = parse_study(settings, "study")
    for stage in stages:
        STAGES[stage].run(study, folder)
    return folder


def load(folder, name):
    return xr.load_dataset(folder / f"{name}.nc")


def grid(data):
    """Observations as a (time, site) array."""
    values = np.full((len(data.times), len(data.sites.ids)), np.nan)
    values[data.time_index, data.site_index] = data.value
    return values


def environment(**more):
    return (
        os.environ
        | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "PARSINV_TRACEBACK": ""}
        | more
    )


def command(*words, cwd, check=True, timeout=240, **env):
    """Run a program as a user would; `stdout` holds both of its streams."""
    done = subprocess.run(
        [str(word) for word in words],
        cwd=cwd,
        env=environment(**env),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=timeout,
    )
    assert not check or done.returncode == 0, done.stdout
    return done


def snakemake(settings, cwd, *words, **options):
    (cwd / "study.yaml").write_text(json.dumps(settings))
    start = ("snakemake", *words, "--snakefile", ROOT / "Snakefile")
    return command(*start, "--cores", 2, "--configfile", "study.yaml", cwd=cwd, **options)


def on_ranks(ranks, stage, settings, cwd, **options):
    return command(
        "mpiexec", "-n", ranks, "parsinv", stage, json.dumps(settings), cwd=cwd, **options
    )


def station_table(sites=14, steps=10, seed=0, sphere=False):
    """A smooth signal with two covariates, noise, and a fifth of the rows missing."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 10, (2, sites))
    site, time = np.tile(np.arange(sites), steps), np.repeat(np.arange(steps), sites)
    height, wind = rng.normal(size=sites)[site], rng.normal(size=len(site))
    waves = rng.normal(size=(5, 4)) * [0.35, 0.35, 0.5, 3]
    field = np.sin(waves @ [x[site], y[site], time, np.ones(len(site))]).sum(axis=0) / 1.5
    value = 2 + 0.5 * height - 0.3 * wind + field + 0.3 * rng.normal(size=len(site))
    place = (
        {"lon": 36 * x[site] - 180, "lat": 16 * y[site] - 80}
        if sphere
        else {"x": x[site], "y": y[site]}
    )
    table = pd.DataFrame({"site": [f"s{s:03}" for s in site], "time": time, **place})
    table = table.assign(value=value, height=height, wind=wind)
    keep = (rng.uniform(size=len(table)) > 0.2) | (time == 0) | (time == steps - 1)
    return table[keep].reset_index(drop=True)


def points_of(table):
    if "x" in table:
        return table[["x", "y"]].to_numpy()
    lon, lat = np.radians(table[["lon", "lat"]].to_numpy()).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def covariates_of(table):
    return table.assign(one=1.0)[["one", "height", "wind"]].to_numpy()


@dataclass
class Small:
    """A table in `root`, with a study of it."""

    root: Path
    table: pd.DataFrame
    settings: dict

    @classmethod
    def write(cls, root, table=None, **changes):
        table = station_table() if table is None else table
        root.mkdir(exist_ok=True)
        table.to_csv(root / "table.csv", index=False)
        settings = {
            "name": "small",
            "data": {"source": "table", "files": [str(root / "table.csv")]},
            "mesh": {"nodes": 42, "geometry": "sphere"},
            "model": {
                "covariates": ["height", "wind"],
                "effect_precision": 0.05,
                "priors": PRIORS,
                "fixed": FIXED,
            },
            "optimizer": {"gradients": "probes"},
        }
        if "x" in table:
            settings["data"]["columns"] = {"x": "x", "y": "y"}
            settings["mesh"] = {"max_edge": 4.0, "at_sites": False}
        else:
            settings["model"]["fixed"] = FIXED | {"range_space": 7000.0}
        return cls(root, table, merged(settings, changes))

    @property
    def folder(self):
        return self.root / "results" / self.settings["name"]

    def run(self, stages=FIT, **changes):
        return run_stages(merged(self.settings, changes), self.folder, stages)

    def dense(self):
        step = self.settings["mesh"].get("time_step", 1)
        last = self.table.time.max() + self.settings["mesh"].get("forecast", 0)
        knots = step * np.arange(np.ceil(last / step) + 1)
        data = points_of(self.table), self.table.time.to_numpy(), covariates_of(self.table)
        kind = self.settings["model"].get("type", "121")
        return Dense.on_mesh_of(self.folder, kind, knots, *data, self.table.value.to_numpy(), 0.05)
