"""Checks a posterior from patches where it is weakest, on the days around its middle cut in time.

`exact` takes too long on a fine mesh. The reference is RBMC on whole time slices, with the control
variate and a long overlap; its own Monte Carlo error is printed beside the difference.
"""

import sys

import numpy as np
import xarray as xr

from benchmarks.common import posterior_system
from parsinv.linalg.parallel import Team
from parsinv.linalg.selected.partition import Partition, Subdomain
from parsinv.linalg.selected.rbmc import OverlappingRbmc
from parsinv.study import load_study

DAYS, OVERLAP = 4, 24

team = Team.world()
with posterior_system(sys.argv[1], team) as (engine, system):
    rows, focus = system.matrix.rows, engine.method.focus
    cut = rows.total // 2
    whole = Partition(np.array([0, cut, rows.total]), np.zeros(len(focus), int), OVERLAP, 0)
    rbmc = OverlappingRbmc(system, whole, [], (1,), True, 1e9)
    rbmc.draw(20)
    errors = rbmc.invert([Subdomain(t, t + DAYS, 0, OVERLAP, 0) for t in (cut - DAYS, cut)], focus)
    reference = rows.fetch(rbmc.result().variance, np.arange(cut - DAYS, cut + DAYS))
if team.rank == 0:
    with xr.open_dataset(load_study(sys.argv[1]).folder / "posterior.nc") as posterior:
        variance = posterior.covariance[cut - DAYS : cut + DAYS, : len(focus)].values
    error = 100 * abs(np.sqrt(variance / reference) - 1)[:, focus]
    own = f"the reference's own error {100 * np.max(errors):.2f}%"
    print(f"largest {error.max():.2f}%, median {np.median(error):.1g}% ({own})")
