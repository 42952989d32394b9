"""Timing of real commands, the unit of a sweep, and the studies that are timed."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import threadpoolctl
import xarray as xr
from scipy.linalg import lapack

from parsinv.artifacts import hyperparameters
from parsinv.assembly import prepare as prepare_stage
from parsinv.backends.iterative.engine import Engine
from parsinv.backends.iterative.problem import load_problem
from parsinv.linalg.parallel import Team
from parsinv.linalg.solvers.system import System
from parsinv.model.model import Model
from parsinv.study import load_study

WORK = Path("results", "benchmarks").absolute()
TRUTH = {"range_space": 1500.0, "range_time": 40.0, "sigma": 6.0, "noise_sd": 2.0}
US_2012 = {"range_space": 6400.0, "range_time": 6600.0, "sigma": 39.0, "noise_sd": 2.07}
"""Close to the fit of the 2012 temperatures."""

Settings = dict[str, Any]
Rows = Iterator[tuple[str, str]]

# A fresh, small parent, since a child's peak memory starts from its parent's.
_WATCHER = (
    "import resource, subprocess, sys, time; t = time.perf_counter(); code = "
    "subprocess.call(sys.argv[1:]); print(time.perf_counter() - t, "
    "resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)"
)


class UnavailableError(Exception):
    """This part of the benchmark needs something that is not here."""


@dataclass(frozen=True)
class Run:
    """Wall time, the peak resident memory of the largest process, and what was printed."""

    seconds: float
    gigabytes: float
    output: str = ""

    def __add__(self, other: "Run") -> "Run":
        return Run(self.seconds + other.seconds, max(self.gigabytes, other.gigabytes))


def timed(*words: Any, **env: str) -> Run:
    WORK.mkdir(parents=True, exist_ok=True)
    root = str(Path(__file__).parents[1])
    env["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), root]))
    with (WORK / "commands.log").open("a") as log:
        command = [sys.executable, "-c", _WATCHER, *map(str, words)]
        done = subprocess.run(
            command, cwd=WORK, env=os.environ | env, stdout=subprocess.PIPE, stderr=log, text=True
        )
    if done.returncode:
        raise SystemExit(f"{words} failed; see {WORK / 'commands.log'}")
    *printed, last = done.stdout.splitlines()
    seconds, kilobytes = map(float, last.split())
    return Run(seconds, kilobytes * 1024 / 1e9, "\n".join(printed))


def on_ranks(ranks: int, module: str, *words: Any, launcher: Sequence[str] = ("mpiexec",)) -> Run:
    """One core for each rank."""
    return timed(*launcher, "-n", ranks, sys.executable, "-m", module, *words, OMP_NUM_THREADS="1")


def prepare(study: Settings) -> None:
    for stage in ("ingest", "mesh", "project", "partition"):
        timed("parsinv", stage, json.dumps(study))


def fit(study: Settings, ranks: int = 2, launcher: Sequence[str] = ("mpiexec",)) -> Run:
    """optimize + posterior, as commands: their start-up is included."""
    stages = ("optimize", "posterior")
    first, second = (
        on_ranks(ranks, "parsinv", s, json.dumps(study), launcher=launcher) for s in stages
    )
    return first + second


def whole_workflow(study: Settings, only: str | None = None) -> Run:
    """From the raw files to the report; or what is still to do for the file `only`."""
    WORK.mkdir(parents=True, exist_ok=True)
    (WORK / "study.yaml").write_text(json.dumps(study))
    wanted = f"results/{study['name']}/{only}" if only else "--forceall"
    return timed("parsinv", "run", "study.yaml", wanted, "--cores", 2)


def artifact(study: Settings, name: str) -> xr.Dataset:
    return xr.open_dataset(WORK / "results" / study["name"] / f"{name}.nc")


def sweep_seconds(study: Settings) -> float:
    """LAPACK's potrf + potri on one block on one core (the median of 25), times the days.

    It counts processor time, so that a busy machine cannot flatter a result by a long sweep.
    """
    with artifact(study, "projection") as projection:
        nodes, days = projection.sizes["node"], projection.knot_count
    factor = np.random.default_rng(0).normal(size=(nodes, nodes))
    block, times = factor @ factor.T + nodes * np.eye(nodes), []
    with threadpoolctl.threadpool_limits(1):
        for _ in range(25):
            work = np.array(block, order="F")
            began = time.thread_time()
            lapack.dpotri(
                lapack.dpotrf(work, lower=1, clean=0, overwrite_a=1)[0], lower=1, overwrite_c=1
            )
            times.append(time.thread_time() - began)
    return float(np.median(times) * days)


def in_sweeps(run: Run, study: Settings) -> str:
    sweep = sweep_seconds(study)
    spent = f"{run.seconds:.0f} s = {run.seconds / sweep:.2f} sweeps of {sweep:.0f} s"
    return f"{spent}; {run.gigabytes:.2f} GB a rank"


def size(study: Settings) -> str:
    with artifact(study, "projection") as p:
        return f"{p.sizes['site']:,} sites, {p.sizes['node']:,} nodes × {p.knot_count:,} days"


def _auto(sections: Settings) -> Settings:
    """With the method that `parsinv init` writes, unless they name one."""
    return sections | {"inference": {"method": "auto"} | sections.get("inference", {})}


def drawn(name: str, days: int, nodes: int = 926, **sections: Any) -> Settings:
    """Data from the model, as dense as the paper's US study and with as many fixed effects."""
    data = {
        "source": "simulated",
        "sites": nodes * 4730 // 926,
        "steps": days,
        "missing": 0.07,
        "truth": TRUTH,
    }
    model = {"covariates": ["time", "northing", "annual"], **sections.pop("model", {})}
    return {"name": name, "data": data, "mesh": {"nodes": nodes}, "model": model, **_auto(sections)}


def real_data(name: str) -> Path:
    if not os.environ.get("PARSINV_DATA"):
        raise UnavailableError("PARSINV_DATA does not name the real data")
    return Path(os.environ["PARSINV_DATA"], name).resolve()


def ushcn(
    name: str, years: str, nodes: int, data: Settings | None = None, **sections: Any
) -> Settings:
    folder = real_data("ushcn")
    files = {"files": [f"{folder}/{years}.dly.gz"], "stations": f"{folder}/ghcnd-stations.txt"}
    return {
        "name": name,
        "data": {"source": "ghcn", **files, **(data or {})},
        "mesh": {"nodes": nodes},
        **_auto(sections),
    }


@contextmanager
def posterior_system(text: str, team: Team) -> Iterator[tuple[Engine, System]]:
    """Q_uu of a prepared study, at its fixed or else its estimated hyperparameters."""
    study = load_study(text)
    theta = Model().parameters.theta_of(study.model.fixed.given())
    theta = hyperparameters.read(study.folder).mode.theta if np.isnan(theta).any() else theta
    with prepare_stage(study, study.folder, team) as setup:
        assert setup is not None
        engine = Engine(load_problem(setup.source, team), setup.method)
        yield engine, engine.posterior(theta)
