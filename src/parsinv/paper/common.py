"""The paper's simulated study, and the tables that the experiments write."""

import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from parsinv.base.atomic import atomic
from parsinv.study import parse_study
from parsinv.workflow.table import STAGES, fitting_stages

FIXED = {"range_space": 1.0, "range_time": 10.0, "sigma": 1.0, "noise_sd": 2.718281828459045**-0.5}
AS_PRINTED = {"partitions": 4, "samples": 5, "overlap": 1, "control_variate": False}


def fit_simulation(folder: Path, last: str = "posterior", **sections: Any) -> float:
    """Run the stages up to `last` in this process; returns the seconds from `optimize` on."""
    study = parse_study({"name": folder.name, "data": {"source": "simulated"}, **sections}, "paper")
    began = 0.0
    for stage in (STAGES["ingest"], *fitting_stages(study)):
        if stage.name != "posterior":
            began = time.perf_counter()
        stage.run(study, folder)
        if stage.name == last:
            break
    return time.perf_counter() - began


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """In Markdown."""
    with atomic(path) as partial:
        lines = [header, ["---"] * len(header), *rows]
        partial.write_text("".join(f"| {' | '.join(line)} |\n" for line in lines), "utf-8")
