"""Ingesting and projecting rows that each have their own place and time."""

import json

import numpy as np
import pandas as pd

from benchmarks.common import WORK, Rows, artifact, timed

_SECONDS = 3 * 365 * 86400


def _generate(rows: int) -> pd.DataFrame:
    """Three years of casts in the North Atlantic, timed to the second."""
    rng = np.random.default_rng(0)
    time = np.datetime64("2020-01-01", "s") + rng.choice(_SECONDS, rows, replace=False)
    lon, lat, depth = rng.uniform([-60, 20, 0], [-15, 55, 20], (rows, 3)).round(5).T
    value = 35 - 0.45 * lat - 0.1 * depth + np.sin(lon / 6) + rng.normal(0, 0.5, rows)
    return pd.DataFrame(
        {"time": time, "lon": lon, "lat": lat, "depth": depth, "value": value.round(3)}
    )


def scattered(quick: bool) -> Rows:
    rows = 100_000 if quick else 1_000_000
    table = WORK / f"scattered-{rows}.csv"
    if not table.exists():
        _generate(rows).to_csv(WORK / "scattered.partial", index=False)
        (WORK / "scattered.partial").rename(table)
    study = {
        "name": "scattered",
        "data": {"source": "table", "files": [table.name]},
        "model": {"covariates": ["depth", "northing", "annual"]},
    }
    runs = {s: timed("parsinv", s, json.dumps(study)) for s in ("ingest", "mesh", "project")}
    with artifact(study, "observations") as observations:
        kept = int(observations.value.count())
    result = "; ".join(f"{s} {r.seconds:.0f} s, {r.gigabytes:.2f} GB" for s, r in runs.items())
    yield f"{kept:,} scattered rows", result
