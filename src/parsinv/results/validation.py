"""Predictions of the withheld values, scored beside a baseline."""

import numpy as np
import xarray as xr

from parsinv.base.arrays import Array
from parsinv.data.observations import Observations
from parsinv.errors import InputError
from parsinv.inference import scores
from parsinv.results.fitted import Fitted


def validate(fit: Fitted, data: Observations, withheld: Array) -> xr.Dataset:
    """`withheld` marks rows of `data`."""
    if not withheld.any():
        raise InputError(
            "validation: the fit withheld nothing. Add the section and run the study again."
        )
    targets = data.take(withheld)
    observed, predicted = targets.value, fit.at_sites(targets)
    known = np.where(withheld, np.nan, data.value)
    baseline = scores.inverse_distance(
        data.time_index, data.site_index, known, withheld, fit.sites, _offsets(fit, data)
    )
    table = [
        scores.gaussian_scores(observed - predicted["mean"], predicted["observation_sd"]),
        scores.point_scores(observed - baseline),
    ]
    values = {"observed": observed, "baseline": baseline, **predicted}
    return xr.Dataset(
        {
            name: ("predictor", column)
            for name, column in zip(scores.SCORES, np.transpose(table), strict=True)
        }
        | {name: ("target", column, {"units": data.units}) for name, column in values.items()},
        {
            "predictor": ["model", "baseline"],
            "time": ("target", data.times[targets.time_index]),
            "site": ("target", data.sites.ids[targets.site_index]),
        },
    )


def _offsets(fit: Fitted, data: Observations) -> Array:
    """Lapse rate × elevation for each row, which the baseline takes out and puts back."""
    effects = fit.projected.effects
    if "elevation" in data.columns and fit.study.data.source == "ghcn":
        rate = scores.LAPSE_RATE
    elif "elevation" in effects.columns:
        rate = (fit.projected.regression.effects / effects.scale)[effects.names.index("elevation")]
    else:
        return np.broadcast_to(0.0, len(data.value))
    return rate * np.nan_to_num(data.column("elevation"))
