"""Score the predictions of the withheld values, for `validation.nc`."""

from pathlib import Path

import numpy as np
import xarray as xr

from parsinv.artifacts import netcdf, observations, predictions, projection
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.errors import InputError
from parsinv.inference import scores
from parsinv.inference.regression import chunks
from parsinv.results.fitted import Fitted
from parsinv.study import Study

NAME = "validation.nc"


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    fit = Fitted(folder)
    data, withheld = observations.read(folder), projection.read_withheld(folder)
    if not withheld.any():
        raise InputError(
            "validation: the fit withheld nothing. Add the section and run the study again."
        )
    parts = [
        {
            name: values[withheld[times]]
            for name, values in fit.at_sites(times, withheld[times]).items()
        }
        for times in chunks(range(len(withheld)), withheld.shape[1])
    ]
    predicted = {
        name: np.concatenate([part[name] for part in parts]) for name in predictions.QUANTITIES
    }

    effects, offsets = fit.projected.effects, np.zeros(1)
    if "elevation" in data.columns and study.data.source == "ghcn":
        offsets = scores.LAPSE_RATE * np.nan_to_num(data.columns["elevation"])
    elif "elevation" in effects.columns:
        slopes = fit.projected.regression.effects / effects.scale
        offsets = slopes[effects.names.index("elevation")] * np.nan_to_num(
            data.columns["elevation"]
        )
    known, observed = np.where(withheld, np.nan, data.value), data.value[withheld]
    baseline = scores.inverse_distance(known, withheld, fit.sites, offsets)[withheld]

    table = [
        scores.gaussian_scores(observed - predicted["mean"], predicted["observation_sd"]),
        scores.point_scores(observed - baseline),
    ]
    time, site = np.nonzero(withheld)
    values = {"observed": observed, "baseline": baseline, **predicted}
    dataset = xr.Dataset(
        {
            name: ("predictor", column)
            for name, column in zip(scores.SCORES, np.transpose(table), strict=True)
        }
        | {name: ("target", column, {"units": data.units}) for name, column in values.items()},
        {
            "predictor": ["model", "baseline"],
            "time": ("target", data.times[time]),
            "site": ("target", data.sites.ids[site]),
        },
    )
    netcdf.write_dataset(folder / NAME, provenance, dataset)
    log.info(
        "validate: RMSE %.4g against the baseline's %.4g; 90%% intervals cover %.1f%% of %s values",
        *dataset.rmse.values,
        100 * dataset.coverage_90.values[0],
        f"{len(observed):,}",
    )
