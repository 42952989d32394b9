"""The covariates of a grid or a region: the height of the ground, and those that are held."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.geography.heights import ground_heights
from parsinv.data.paths import expand
from parsinv.errors import InputError
from parsinv.results.fitted import Fitted
from parsinv.study.results import GridSettings, SummarySettings


def lattice(x: Array, y: Array) -> Array:
    """Its points, row by row."""
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def columns_on(
    fit: Fitted, settings: GridSettings | SummarySettings, key: str, places: Array
) -> dict[str, Array | float]:
    """Any `elevation` of the section `key`, and the rest held, unless a raster gives them."""
    columns: dict[str, Array | float] = dict(fit.held)
    if not settings.elevation:
        return columns
    if settings.builtin and fit.system.crs is None:
        raise InputError(
            f"{key}.elevation: builtin needs longitudes and latitudes, but the data have x and y. "
            "Set data.crs, or name a raster on x and y."
        )
    if "elevation" not in (known := fit.columns):
        others = f", only {', '.join(known)}" * bool(known)
        raise InputError(
            f"{key}.elevation: the model has no covariate called elevation{others}. Give the "
            "heights' column that name, in the data and in model.covariates. Or remove "
            "this key."
        )
    raster = None if settings.builtin else expand([settings.elevation], f"{key}.elevation")[0]
    return columns | {"elevation": ground_heights(fit.data, fit.system, places, raster)}
