"""The leave-one-out errors as a table, with their quantile residuals and scores."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from parsinv.base.arrays import Array
from parsinv.posterior.predictive import Predictive
from parsinv.posterior.tailed_predictive import TailedPredictive
from parsinv.results.errors.leave_one_out import LeftOut
from parsinv.results.fitted import Fitted
from parsinv.scoring import family_scores, scores

_FARTHEST = 1e-15
"""The least tail probability that a double can tell from 0 and 1: eight sd out."""


def residual_table(fit: Fitted) -> pd.DataFrame:
    """A row for each value that the fit used. The same fit always gets the same random parts."""
    found, rng = LeftOut.of(fit), np.random.default_rng([fit.study.inference.seed, 2])
    rows = found.rows
    parts = [_columns(one, rows.value[part], rng) for part, one in found.predictives(fit)]
    table = {"site": rows.sites.ids[rows.site_index], "time": rows.times[rows.time_index]}
    table |= {"observed": rows.value, "leverage": found.leverage}
    return pd.DataFrame(
        table | {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
    )


def quantile_residual(found: Predictive, y: Array, rng: np.random.Generator) -> Array:
    pit = family_scores.randomised_pit(found.family, found.observation_cdf, y, rng)
    return ndtri(pit.clip(_FARTHEST, 1 - _FARTHEST))


def _columns(found: Predictive, y: Array, rng: np.random.Generator) -> dict[str, Array]:
    error, sd, residual = y - found.mean, found.observation_sd, quantile_residual(found, y, rng)
    if isinstance(found, TailedPredictive):
        crps, log_score = found.losses(y)
    elif found.family.name == "gaussian":
        crps, log_score = scores.gaussian_losses(error, sd)
    else:
        crps, log_score = family_scores.crps(found, y, rng), family_scores.log_score(found, y)
    return {
        "mean": found.mean,
        "observation_sd": sd,
        "error": error,
        "quantile_residual": residual,
        "crps": crps,
        "log_score": log_score,
    }
