"""The simulation's hyperparameters, by our optimiser and by Algorithm 6 from the paper's start."""

from pathlib import Path
from typing import Any

import numpy as np

from parsinv.artifacts import hyperparameters
from parsinv.model.model import Model
from parsinv.paper.common import AS_PRINTED, fit_simulation, write_table

START = Model().parameters.by_name(np.array([-1.0, 0, 0, 3]))
RUNS: dict[str, dict[str, Any]] = {
    "our optimiser": {},
    "Algorithm 6": {
        "inference": AS_PRINTED,
        "optimizer": {"algorithm": "diagonal_newton", "start": START},
    },
}


def run(folder: Path) -> None:
    rows = []
    for number, (name, sections) in enumerate(RUNS.items()):
        seconds = fit_simulation(folder / f"theta-{number}", "optimize", **sections)
        fit = hyperparameters.read(folder / f"theta-{number}")
        outcome = [str(len(fit.steps)), f"{fit.mode.decrement:.2f}", f"{seconds:.1f}"]
        rows.append([name, *(f"{value:.3f}" for value in fit.mode.theta), *outcome])
    header = [
        "Fit",
        "log r_s",
        "log r_t",
        "log σ",
        "log τ",
        "Gradients",
        "Step left (sd)",
        "Seconds",
    ]
    write_table(folder / "theta.md", header, rows)
