"""Checks a fine mesh's sds given the effects by a solve for each, since `exact` takes too long.

Of the places near the stations, half are those with the largest reported error.
"""

import sys

import numpy as np
import xarray as xr

from benchmarks.common import posterior_system
from parsinv.linalg.parallel import Team
from parsinv.linalg.solvers.krylov import dots
from parsinv.study import load_study

COUNT = 32
REDUCTION = 3e-3
"""A variance is off by the square of this."""

team, rng = Team.world(), np.random.default_rng(0)
with xr.open_dataset(load_study(sys.argv[1]).folder / "posterior.nc") as posterior:
    reported = (posterior.field_sd_error * posterior.field_sd).values
    variance = posterior.covariance[:, : reported.shape[1]].values

with posterior_system(sys.argv[1], team) as (engine, system):
    rows, near = system.matrix.rows, np.broadcast_to(engine.method.focus, variance.shape)
    worst = np.argsort(near * reported / variance, axis=None)[-COUNT:]
    chosen = [rng.choice(np.flatnonzero(mask), COUNT, replace=False) for mask in (near, ~near)]
    days, nodes = np.unravel_index(np.concatenate([worst, *chosen]), variance.shape)
    exact: list[float] = []
    for some in np.split(np.arange(len(days)), len(days) // 8):
        loads = np.zeros((len(some), *variance.shape), bool)
        loads[np.arange(len(some)), days[some], nodes[some]] = True
        loads = loads[:, rows.own].astype(float)
        solved = np.zeros_like(loads)
        system.solve(loads, solved, 0.0, REDUCTION)
        exact.extend(dots(team, solved, 2 * loads - system.matrix.apply(solved)))
if team.rank == 0:
    error = 100 * abs(np.sqrt(variance[days, nodes] / exact) - 1)
    print(
        f"largest difference {error[:-COUNT].max():.2f}% at {2 * COUNT} places near the stations, "
        f"and {error[-COUNT:].max():.2f}% at {COUNT} others"
    )
