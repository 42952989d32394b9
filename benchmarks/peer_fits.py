"""The timed processes of parts `peers` and `satellite`: from two tables to means and sds.

Each imports only the package that it times.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

KNOWN, WANTED, PREDICTED = "known.parquet", "wanted.parquet", "predicted.npy"


def by_parsinv(known: pd.DataFrame, wanted: pd.DataFrame, **sections: Any) -> tuple[Any, Any]:
    import parsinv

    predicted = parsinv.fit(known, **sections).predict(wanted)
    return predicted["mean"].values, predicted.observation_sd.values


def by_gpboost(
    known: pd.DataFrame, wanted: pd.DataFrame, effects: list[str], days: list[int] | None
) -> tuple[Any, Any]:
    """Its defaults: Matérn 1.5, L-BFGS, 20 neighbours to estimate and 40 to predict.

    The parameters and the effects are estimated on these `days` of each month, or on all.
    Predictions always use all rows. Station effects (`group_data`) are left out: beside Vecchia's
    approximation they need its Laplace solver, which is several times slower.
    """
    import gpboost

    def places(rows: pd.DataFrame) -> Any:
        return rows[["day", "east_km", "north_km"]].to_numpy(float)

    def model_of(rows: pd.DataFrame) -> Any:
        return gpboost.GPModel(
            gp_coords=places(rows), cov_function="matern_space_time", gp_approx="vecchia"
        )

    some = known if days is None else known[known.time.dt.day.isin(days)]
    model = model_of(some)
    model.fit(some.value.to_numpy(), X=_design(some, effects))
    at = {"gp_coords_pred": places(wanted), "predict_var": True, "predict_response": True}
    if days is None:
        found = model.predict(X_pred=_design(wanted, effects), **at)
        return found["mu"], np.sqrt(found["var"])
    slopes, parameters = np.ravel(model.get_coef()), np.ravel(model.get_cov_pars())
    residuals = known.value.to_numpy() - _design(known, effects) @ slopes
    found = model_of(known).predict(y=residuals, cov_pars=parameters, **at)
    return found["mu"] + _design(wanted, effects) @ slopes, np.sqrt(found["var"])


def by_gpboost_in_space(
    known: pd.DataFrame, wanted: pd.DataFrame, covariance: str
) -> tuple[Any, Any]:
    """With the same defaults, and a trend along both axes."""
    import gpboost

    here, there = (rows[["east_km", "north_km"]].to_numpy() for rows in (known, wanted))
    trend, new_trend = (np.c_[np.ones(len(x)), x / 100] for x in (here, there))
    model = gpboost.GPModel(gp_coords=here, cov_function=covariance, gp_approx="vecchia")
    model.fit(known.value.to_numpy(), X=trend)
    found = model.predict(gp_coords_pred=there, X_pred=new_trend, predict_var=True)
    return found["mu"], np.sqrt(found["var"])


def _design(rows: pd.DataFrame, effects: list[str]) -> Any:
    """The covariates that parsinv calls `effects`, in units that make them about 1."""
    angle = 2 * np.pi * rows.day / 365.25
    factors = {
        "intercept": np.ones(len(rows)),
        "elevation": rows.elevation / 1000,
        "northing": rows.north_km / 1000,
        "coast": rows.coast,
        "annual_sin": np.sin(angle),
        "annual_cos": np.cos(angle),
    }
    return np.column_stack([np.prod([factors[f] for f in e.split(":")], axis=0) for e in effects])


if __name__ == "__main__":
    folder, package, settings = Path(sys.argv[1]), sys.argv[2], json.loads(sys.argv[3])
    tables = pd.read_parquet(folder / KNOWN), pd.read_parquet(folder / WANTED)
    predictors = {
        "parsinv": by_parsinv,
        "gpboost": by_gpboost,
        "gpboost-spatial": by_gpboost_in_space,
    }
    predictor: Any = predictors[package]
    np.save(folder / PREDICTED, predictor(*tables, **settings))
