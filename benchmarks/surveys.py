"""Real surveys against their published fits, from the data frame to the posterior."""

import logging
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import parsinv
from benchmarks.common import Rows, real_data

_DEPTH = ["depth_scaled", "depth_scaled2"]
_TOWS = {"x": "X", "y": "Y", "time": "year"}
_NODES = 250
_OTHER_NODES = 200, 300
"""The published meshes are not ours, so these show how far a mesh moves the estimates."""


@dataclass(frozen=True)
class Survey:
    """`published` has each estimate with its standard error, where one is given."""

    name: str
    file: str
    columns: dict[str, str]
    model: dict[str, Any]
    published: dict[str, tuple[float, float]]


SURVEYS = (
    Survey(
        "Pacific cod, presence",
        "pcod.csv",
        _TOWS | {"value": "present"},
        {"family": "binomial", "type": "independent", "covariates": _DEPTH}
        | {"terms": ["surface"], "share_range": True},
        {"intercept": (1.37, 0.58), _DEPTH[0]: (-2.47, 0.25), _DEPTH[1]: (-1.83, 0.15)}
        | {"range_space": (50.0, np.nan), "surface_sd": (1.91, np.nan), "sigma": (0.95, np.nan)},
    ),
    Survey(
        "Pacific cod, density",
        "pcod.csv",
        _TOWS | {"value": "density"},
        {"family": "tweedie", "type": "102", "covariates": _DEPTH},
        {"intercept": (3.290, 0.171), _DEPTH[0]: (-1.828, 0.139), _DEPTH[1]: (-1.415, 0.087)}
        | {"range_space": (20.9, 3.2), "sigma": (1.98, 0.13), "rho": (0.706, np.nan)}
        | {"dispersion": (11.25, 0.38), "power": (1.506, 0.012)},
    ),
    Survey(
        "Yelloweye rockfish",
        "yelloweye.csv",
        _TOWS | {"value": "catch_count", "exposure": "hook_count"},
        {"family": "negative_binomial", "type": "102", "covariates": _DEPTH},
        {"intercept": (-3.82, 1.06), _DEPTH[0]: (-0.377, 0.102), _DEPTH[1]: (-0.498, 0.067)}
        | {"range_space": (89.8, 33.3), "sigma": (3.00, 0.75), "rho": (0.998, np.nan)}
        | {"size": (0.491, 0.025)},
    ),
    Survey(
        "Carolina wren",
        "wren.csv",
        {"x": "lon", "y": "lat", "time": "year", "value": "cnt"},
        {
            "family": "negative_binomial",
            "type": "102",
            "priors": {
                "range_space": {"below": 1, "probability": 0.01},
                "sigma": {"above": 4, "probability": 0.01},
            },
        },
        {"intercept": (1.17, 0.72), "range_space": (2.51, 0.53), "sigma": (1.71, 0.30)}
        | {"rho": (0.977, 0.009), "size": (11.9, 2.4)},
    ),
)


def read(survey: Survey) -> pd.DataFrame:
    table = pd.read_csv(real_data("surveys") / survey.file).dropna(subset=survey.columns["value"])
    if "depth" in table and _DEPTH[0] not in table:
        depth = np.log(table.depth)
        table[_DEPTH[0]] = (depth - depth.mean()) / depth.std()
        table[_DEPTH[1]] = table[_DEPTH[0]] ** 2
    return table


def fitted(survey: Survey, table: pd.DataFrame, nodes: int = _NODES) -> parsinv.Fit:
    mesh = {"nodes": nodes, "at_sites": False}
    return parsinv.fit(table, data={"columns": survey.columns}, mesh=mesh, model=survey.model)


def estimates(fit: parsinv.Fit) -> dict[str, float]:
    """With `rho`, model 102's correlation from one year to the next."""
    found = dict(fit.effects["mean"]) | dict(fit.hyperparameters.estimate)
    if "range_time" in found:
        found["rho"] = np.exp(-2 * np.arcsinh(1 / found["range_time"]))
    return found


def surveys(quick: bool) -> Rows:
    logging.getLogger("parsinv").setLevel(logging.ERROR)
    for survey in SURVEYS:
        table = read(survey)
        fitted(survey, table)  # This compiles the kernels.
        began = time.perf_counter()
        fit = fitted(survey, table)
        seconds, found = time.perf_counter() - began, estimates(fit)
        state = "converged" if fit.converged else "NOT converged"
        yield survey.name, f"{seconds:.1f} s, {fit.field.sizes['node']} nodes, {state}"
        for name, (value, error) in survey.published.items():
            apart = f", {abs(found[name] - value) / error:.2f} se apart" * bool(np.isfinite(error))
            yield f"its {name}", f"{found[name]:.4g} against {value:g}{apart}"
        if "inla_mean" in table:
            gap = fit.predict(table)["mean"].values - table.inla_mean
            yield "its fitted means against R-INLA's", f"{np.sqrt(np.mean(gap**2)):.2f} birds, RMS"
        for nodes in () if quick else _OTHER_NODES:
            effects = fitted(survey, table, nodes).effects["mean"]
            gaps = [
                (x - survey.published[n][0]) / survey.published[n][1] for n, x in effects.items()
            ]
            yield f"its effects on {nodes} nodes", f"up to {np.abs(gaps).max():.2f} se apart"
