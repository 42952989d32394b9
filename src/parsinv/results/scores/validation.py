"""Predictions of the withheld values, scored beside a baseline."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from parsinv.artifacts import netcdf, posterior
from parsinv.artifacts.labels import LABELS
from parsinv.base.arrays import Array
from parsinv.data.observations import Observations
from parsinv.errors import InputError
from parsinv.posterior.tailed_predictive import TailedPredictive
from parsinv.results.fitted import Fitted
from parsinv.results.scores import family_validation
from parsinv.scoring import scores
from parsinv.scoring.family_scores import covered
from parsinv.scoring.folds import squares
from parsinv.study.schema import ValidationSettings

NAME, FOLDS = "validation.nc", "folds.nc"
SCORE_NAMES = {
    "rmse": "RMSE",
    "mae": "MAE",
    "crps": "CRPS",
    "brier": "Brier score",
    "log_score": "log score",
}


def predict_withheld(
    fit: Fitted,
    data: Observations,
    withheld: Array,
    predicted: Mapping[str, Array] | None = None,
    ahead: bool = False,
) -> xr.Dataset:
    """The model's and the baseline's predictions by `target`. `withheld` marks rows of `data`.

    The model's may have been `predicted` already. Values `ahead` of all others get their lead.
    """
    if not withheld.any():
        raise InputError(
            "validation: the fit withheld nothing. Add the section and run the study again."
        )
    targets, model = data.take(withheld), fit.hyperparameters.model
    values, offsets = {"observed": targets.value}, _offsets(fit, data)
    if model.likelihood.link.identity:
        known = np.where(withheld, np.nan, data.value)
        values["baseline"] = scores.inverse_distance(
            data.time_index, data.site_index, known, withheld, fit.sites, offsets
        )
    predicted = predicted or fit.at_sites(targets)
    values |= {name: predicted[name] for name in ("mean", "sd", "observation_sd")}
    found = xr.Dataset(
        {name: ("target", column, {"units": data.units}) for name, column in values.items()}
        | {name: ("target", getattr(targets, name), {}) for name in ("time_index", "site_index")}
    )
    if ahead:
        lead = targets.time_index - data.time_index[np.isfinite(data.value) & ~withheld].max()
        found["target_lead"] = "target", lead, {"long_name": "steps after the last fitted time"}
    if fit.noise_terms:
        return found.assign(_tailed(fit, targets))
    if model.gaussian:
        return found
    return found.merge(family_validation.by_target(fit, data, withheld, offsets), compat="override")


def _tailed(fit: Fitted, targets: Observations) -> dict[str, tuple[str, Array, dict[str, str]]]:
    """What the scores need of Student's t."""
    found, y = fit.predictive(fit.site_targets(targets)), targets.value
    assert isinstance(found, TailedPredictive)
    crps, log_score = found.losses(y)
    return {
        "target_crps": ("target", crps, {"units": targets.units}),
        "target_log_score": ("target", log_score, {}),
        "pit": ("target", found.observation_cdf(y), {}),
    }


def read_predicted(path: Path) -> xr.Dataset:
    """What `predict_withheld` gave, from a file."""
    with netcdf.opened(path) as file:
        return xr.Dataset(
            {
                name: (v.dimensions, netcdf.get(file, name), {"units": getattr(v, "units", "")})
                for name, v in file.variables.items()
            }
        )


def score(fit: Fitted, predicted: xr.Dataset, settings: ValidationSettings) -> xr.Dataset:
    """The content of `validation.nc`."""
    time, site = predicted.time_index.values, predicted.site_index.values
    found = {str(name): x.values for name, x in predicted.items()}
    cluster, clustered_by = clusters(fit.data, time - found.get("target_lead", 0), site, settings)
    columns = _columns(found, cluster)
    return (
        predicted.drop_vars(["time_index", "site_index"])
        .assign({name: ("predictor", column) for name, column in columns.items()})
        .assign(_by_lead(found))
        .assign_coords(
            predictor=["model", "baseline"],
            time=("target", fit.data.times[time]),
            site=("target", fit.data.sites.ids[site]),
        )
        .drop_attrs(deep=False)
        .assign_attrs(
            clustered_by=clustered_by,
            clusters=cluster.max() + 1,
            fit=identity(fit),
        )
    )


def _by_lead(found: Mapping[str, Array]) -> dict[str, tuple[Any, ...]]:
    if "target_lead" not in found:
        return {}
    leads = np.unique(found["target_lead"])
    own = [found["target_lead"] == lead for lead in leads]
    targets = {name: x for name, x in found.items() if not name.startswith(("fold_", "parameter"))}
    each = [
        _columns({n: x[rows] for n, x in targets.items()}, np.zeros(rows.sum(), int))
        for rows in own
    ]
    return {"lead": ("lead", leads, {"long_name": "steps after the last fitted time"})} | {
        f"lead_{name}": (
            ("lead", "predictor"),
            [one[name] for one in each],
            {"long_name": LABELS[name]},
        )
        for name in ("rmse", "mae", "crps", "coverage_90")
    }


def clusters(
    data: Observations, time_index: Array, site: Array, settings: ValidationSettings
) -> tuple[Array, str]:
    """Numbers the groups of withheld values that count as independent, and names their kind. A
    forecast's `time_index` is that of its origin.
    """
    groups, kind = {
        "blocks": (time_index // settings.block_length, "block"),
        "future": (time_index, "forecast"),
        "regions": (squares(data.sites, settings.region_size)[site], "region"),
    }.get(settings.withhold, (site, "station"))
    return np.unique(groups, return_inverse=True)[1], kind


def losses(found: Mapping[str, Array]) -> dict[str, Array]:
    """The model's on each target, by score. The Gaussian's are not stored, as they follow."""
    error = found["observed"] - found["mean"]
    if "target_crps" in found:
        crps, log_score = found["target_crps"], found["target_log_score"]
    else:
        crps, log_score = scores.gaussian_losses(error, found["observation_sd"])
    own = {"crps": crps, "log_score": log_score}
    return scores.point_losses(error) | own | _brier(found, "above_zero")


def _brier(found: Mapping[str, Array], chance: str) -> dict[str, Array]:
    return {"brier": (found[chance] - (found["observed"] > 0)) ** 2} if chance in found else {}


def _columns(found: Mapping[str, Array], cluster: Array) -> dict[str, list[float]]:
    """Each score of the model and of the baseline, and what only the model has."""
    ours, theirs = losses(found), scores.point_losses(found["observed"] - found["baseline"])
    if "baseline_crps" in found:
        theirs |= {"crps": found["baseline_crps"]} | _brier(found, "baseline_above_zero")
    if "pit" in found:
        pit, levels = found["pit"], [*scores.LEVELS, 99]
    else:
        pit = ndtr((found["observed"] - found["mean"]) / found["observation_sd"])
        levels = [*scores.LEVELS]
    model = {name: scores.score(name, loss) for name, loss in ours.items()}
    model |= {f"coverage_{level}": covered(pit, level).mean() for level in levels}
    for name, loss in theirs.items():
        gap = scores.difference(name, ours[name], loss, cluster)
        model[f"{name}_difference"], model[f"{name}_difference_se"] = gap
    model["coverage_90_se"] = scores.clustered_se(covered(pit, 90), cluster)
    baseline = {name: scores.score(name, loss) for name, loss in theirs.items()}
    baseline.setdefault("crps", baseline["mae"])  # That of a prediction without a spread.
    return {name: [x, baseline.get(name, np.nan)] for name, x in model.items()}


def identity(fit: Fitted) -> str:
    """Tells this fit's scores from those that an earlier fit left in the folder."""
    with netcdf.opened(fit.folder / posterior.NAME) as file:
        effects = netcdf.get(file, "effect_mean")
    return hashlib.sha256(np.r_[fit.hyperparameters.mode.theta, effects].tobytes()).hexdigest()


def is_current(fit: Fitted, unmarked: bool = False) -> bool:
    """Whether the folder holds this fit's scores; `unmarked` for early files, which name none."""
    if not (fit.folder / NAME).exists():
        return False
    with netcdf.opened(fit.folder / NAME) as file:
        return file.fit == identity(fit) if "fit" in file.ncattrs() else unmarked


def against_baseline(name: str, pair: Array, difference: float, error: float) -> str:
    """Such as `RMSE 2.94 against the baseline's 2.53 (difference +0.41, se 0.05)`."""
    se = f"se {error:.2g}" if np.isfinite(error) else "too little withheld for an se"
    return (
        f"{SCORE_NAMES[name]} {pair[0]:.4g} against the baseline's {pair[1]:.4g} "
        f"(difference {difference:+.2g}, {se})"
    )


def _offsets(fit: Fitted, data: Observations) -> Array:
    """Lapse rate × elevation for each row, which the baseline takes out and puts back."""
    effects = fit.projected.effects
    if not fit.family.link.identity:
        return np.broadcast_to(0.0, len(data.value))
    if "elevation" in data.columns and fit.study.data.source == "ghcn":
        rate = scores.LAPSE_RATE
    elif (slope := np.isin(effects.names, ["elevation", "linear(elevation)"])).any():
        rate = (fit.projected.regression.effects / effects.scale)[slope][0]
    else:
        return np.broadcast_to(0.0, len(data.value))
    return rate * np.nan_to_num(data.column("elevation"))
