"""The sites' records side by side, as (time, site) tables."""

import numpy as np

from parsinv.artifacts import netcdf, posterior
from parsinv.base.arrays import Array
from parsinv.data.observations import Observations
from parsinv.results.fitted import Fitted

_CELLS_PER_VALUE = 20
"""In an emptier table, sites are seldom seen at the same time as their neighbours."""


def side_by_side(rows: Observations) -> bool:
    return not rows.ragged and rows.cells <= _CELLS_PER_VALUE * len(rows.value)


def table(rows: Observations, values: Array) -> Array:
    """NaN where there is no row."""
    found = np.full((len(rows.times), len(rows.sites.ids)), np.nan, np.float32)
    found[rows.time_index, rows.site_index] = values
    return found


def field_at_sites(fit: Fitted) -> Array:
    """The posterior mean of the space-time field alone."""
    projected = fit.projected
    with netcdf.opened(fit.folder / posterior.NAME) as file:
        field = netcdf.get(file, "field_mean")
    field = projected.time_mesh.locate(projected.times).matrix(len(field)) @ field
    in_space = projected.sites.matrix(field.shape[1]).astype(np.float32)
    return (in_space @ field.T.astype(np.float32)).T
