"""A user's program, written against the third release. It must keep working as it stands.

`remake.py` runs it under that release, and the tests run it under today's code.
"""

from contextlib import chdir
from importlib.metadata import entry_points

import numpy as np
import pandas as pd

import parsinv

FIT = ["ingest", "mesh", "project", "partition", "optimize", "posterior"]
AFTER = ["calibrate", "suspects", "grid", "gaps", "summarize", "indices"]
STUDIES = {
    "noisy": ["download", "extract", *FIT, *AFTER],
    "hurdle": [*FIT, "presence", "targets", "total", "validate"],
    "spatial": FIT,
    "updated": FIT,
}
RANKS = ["--ranks", "1", "--backend", "native"]


def shell(*words):
    """The `parsinv` command, without the cost of a new process."""
    (script,) = entry_points(group="console_scripts", name="parsinv")
    return script.load()(list(words))


def run_commands():
    lines = [[stage, f"{name}.yaml"] for name, stages in STUDIES.items() for stage in stages]
    lines += [
        ["update", "results/updated", "newer.csv", "--forecast", "2"],
        ["init", "results/guessed.yaml", "--from", "spatial.csv", "--value", "value"],
    ]
    for words in lines:
        assert shell(*words) == 0, words


def plain(tables):
    return {
        f"{title}.{column}": np.asarray(table[column]).tolist()
        for title, table in tables.items()
        for column in table
    }


def ask(root, name):
    """Everything that a stored fit answers, as plain lists. Its raster's path is relative."""
    with chdir(root):
        fit, targets = parsinv.Fit(f"results/{name}"), pd.read_csv(f"{name}-targets.csv")
        tables = {
            "hyperparameters": fit.hyperparameters[["estimate", "lower", "upper"]],
            "effects": fit.effects,
            "predict": fit.predict(targets, quantiles=[0.1, 0.9], thresholds=[3]),
            "residuals": fit.residuals[["mean", "observation_sd", "leverage"]][:5],
        }
        if name == "noisy":
            warm = {"name": "warm", "statistic": "count", "above": 3, "by": "all"}
            found = fit.indices([warm], targets.drop(columns="time"), samples=9, seed=1)
            tables["indices"] = found[["warm_mean", "warm_sd"]]
            regions = [{"file": "county.geojson", "name": "name"}]
            tables["summaries"] = fit.summaries(regions, samples=9)[["mean", "sd"]]
        if name == "hurdle":
            cells = pd.read_csv("cells.csv")
            tables["total"] = fit.total(cells, by="stratum", centre=True, samples=9, seed=1)
            tables["presence"], tables["scores"] = fit.presence.effects, fit.scores
            tables["smooth"] = fit.smooth("depth", at=[-1, 0, 1])
        return plain(tables) | {
            "parameters": fit.hyperparameters.index.tolist(),
            "effect names": fit.effects.index.tolist(),
            "converged": bool(fit.converged),
            "sample": fit.sample(targets, 3, seed=2).values.tolist(),
            "new observations": fit.sample(targets, 3, observations=True).values.tolist(),
        }


def compute(root, work):
    """The new families and a formula's other terms, from Python."""
    table, tables = pd.read_csv(root / "hurdle.csv"), {}
    for family, rows in {"lognormal": table[table.value > 0], "delta_lognormal": table}.items():
        fit = parsinv.fit(
            rows,
            folder=work / family,
            data={"columns": {"x": "x", "y": "y"}},
            mesh={"file": str(root / "results" / "updated" / "mesh.nc")},
            model={
                "family": family,
                "formula": "poly(depth, 2) + (0 + depth | gear)",
                "type": "none",
                "terms": ["surface"],
            },
            optimizer={"tolerance": 1e-5},
        )
        tables[family] = fit.hyperparameters[["estimate"]]
        tables[f"{family} effects"] = fit.effects
    return plain(tables)
