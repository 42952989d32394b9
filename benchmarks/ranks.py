"""What each rank does by itself, which gives the critical path without a cluster.

As a program, this runs a stage for a prepared study, and prints a row for each rank: its processor
time outside MPI's waits, its peak memory, and its counts of messages.
"""

import json
import os
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil

from benchmarks.common import Rows, Settings, on_ranks, prepare, size, timed
from benchmarks.speed import large_study
from parsinv import assembly
from parsinv.linalg.parallel import Team
from parsinv.study import load_study
from parsinv.workflow.table import STAGES

_THETA = {
    "range_space": 1100.0,
    "range_time": 3.8,
    "sigma": 3.3,
    "noise_sd": 1.8,
    "site_sd": 1.2,
    "site_annual_sd": 0.41,
    "surface_sd": 6.5,
    "surface_range": 6900.0,
    "surface_annual_sd": 5.1,
    "surface_coast_sd": 2.0,
    "surface_coast_range": 5200.0,
    "surface_coast_annual_sd": 1.1,
}
"""Near the fit of a year of US temperatures."""

_COUNTS = ("reductions", "shifts", "sends")
_RANK_BYTES = {True: 0.6e9, False: 1.2e9}
"""As measured on many ranks. The fit's own estimate is higher, and would refuse them."""


class _Waits:
    """Sums the processor time within calls, which a waiting rank spends in polling."""

    def __init__(self) -> None:
        self.seconds, self._within = 0.0, False

    def around(self, call: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            if self._within:
                return call(*arguments)
            began, self._within = time.process_time(), True
            try:
                return call(*arguments)
            finally:
                self.seconds += time.process_time() - began
                self._within = False

        return timed


def ranks(quick: bool) -> Rows:
    """Each rank has a slab, or two ranks four, and they share one budget of working memory.

    At the paper's size only the posterior is run, at a fixed θ: a search would take hours here.
    """
    study: Settings = large_study(quick) | {"name": "ranks"}
    if not quick:
        study |= {"model": {"terms": "climate", "fixed": _THETA}, "inference": {"method": "auto"}}
    prepare(study)
    for count in (2, 8, 32) if quick else (2, 16, 32):
        if (needed := count * _RANK_BYTES[quick]) > psutil.virtual_memory().total:
            yield f"{count} ranks", f"not run: they need about {needed / 1e9:.0f} GB"
            continue
        study["inference"] |= {"partitions": max(count, 4), "memory_gb": max(4 / count, 0.5)}
        timed("parsinv", "partition", json.dumps(study))
        for stage in ("optimize", "posterior"):
            run = on_ranks(count, "benchmarks.ranks", stage, json.dumps(study))
            own, gigabytes, *counts = np.array(json.loads(run.output)).T
            sent = ", ".join(f"{n.max():,.0f} {x}" for x, n in zip(_COUNTS, counts, strict=True))
            spent = f"{own.min():.1f} to {own.max():.1f} s; {gigabytes.max():.2f} GB; {sent}"
            yield f"{size(study)}, {stage} on {count} ranks", spent


def _work(stage: str, text: str) -> None:
    study, team, waits = load_study(text), Team.world(), _Waits()
    for name in ("_wait", "barrier", "collect", "exchange", "receive", "share"):
        setattr(team, name, waits.around(getattr(team, name)))
    # Crowded ranks would take the cores from each other while they wait.
    os.sched_yield = lambda: time.sleep(1e-3)
    vars(assembly)["check_memory"] = lambda *_: None
    began = time.process_time()
    STAGES[stage].run(study, study.folder, team)
    own = time.process_time() - began - waits.seconds
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    rows = team.collect([own, gigabytes, *(team.traffic[name] for name in _COUNTS)])
    if team.rank == 0:
        print(json.dumps(rows))


if __name__ == "__main__":
    _work(*sys.argv[1:])
