"""Folds of one station each, which at a fixed θ need no further fits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from parsinv.artifacts import observations
from parsinv.assembly import prepare, shape_of
from parsinv.base.arrays import Array
from parsinv.data.design.effects import check_factors
from parsinv.inference.stations_out import affordable, stations_out
from parsinv.linalg.parallel import Team
from parsinv.results.fitted import Fitted
from parsinv.results.scores.validation import predict_withheld


def without_refitting(fit: Fitted, fold: Array) -> Iterator[xr.Dataset]:
    """What `predict_withheld` would give in each fold; or nothing, if a fold's model would differ
    from this one. The fit's θ must be fixed.
    """
    found, model = fit.hyperparameters, fit.study.model
    scaled_prior = model.standardize and model.effect_precision
    bases = fit.projected.effects.transforms.bases
    learns = found.noise or fit.data.moves or model.effect_terms or scaled_prior or bases
    if (
        learns
        or found.model.factored
        or not found.model.gaussian
        or fold.max() + 1 < np.sum(fold >= 0)
    ):
        return
    data = observations.read(fit.folder)
    rows = data.take(used := np.isfinite(data.value))
    with prepare(fit.study.with_native_backend(), fit.folder, Team()) as setup:
        assert setup is not None
        shape = shape_of(fit.study, fit.domain.mesh, fit.projected, setup.source.read)
        if not affordable(shape, np.bincount(rows.site_index), setup.method.memory):
            return
        mean, variance = stations_out(setup.source, found.mode.theta)
    as_new = replace(fit.site_targets(rows), site=np.full(len(mean), -1))
    own = found.observation_sd(fit.site_sd(as_new)) ** 2 - fit.moments(as_new)[2]
    columns = {
        "mean": mean + as_new.offset,
        "sd": np.sqrt((variance - own).clip(0)),
        "observation_sd": np.sqrt(variance),
    }
    for k in range(fold.max() + 1):
        out = fold[data.site_index] == k
        check_factors([], data, used & ~out)
        predicted = {name: x[out[used]] for name, x in columns.items()}
        yield predict_withheld(fit, data, out & used, predicted)
