"""What small fits gain: totals that cover with θ integrated out, and quick folds of one station."""

import logging
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import distance_matrix
from scipy.special import expit, k1
from threadpoolctl import threadpool_limits

import parsinv
from benchmarks.common import Rows
from benchmarks.weather import german_pm10

_YEARS, _HAULS = 4, 80


class Survey(NamedTuple):
    family: str
    intercept: float
    sigma: float


_SURVEYS = {
    "counts of about 4": Survey("poisson", 1.0, 0.8),
    "sparse counts": Survey("poisson", -2.0, 1.0),
    "sparse and patchy counts": Survey("poisson", -2.5, 1.6),
    "presence": Survey("binomial", -1.5, 1.5),
}


def simulated(survey: Survey, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The hauls, 100 cells, and each year's true total over those. The field is drawn without a
    mesh: Matérn with a range of half the square, and of four years in time.
    """
    rng, middles = np.random.default_rng(seed), np.arange(5.0, 100, 10)
    cells = np.column_stack([middles.repeat(10), np.tile(middles, 10)])
    places = pd.DataFrame(
        np.r_[rng.uniform(0, 100, (_YEARS * _HAULS, 2)), cells], columns=["x", "y"]
    )
    lags = np.sqrt(8) / 50 * distance_matrix(places, places).clip(1e-9)
    in_space = np.linalg.cholesky(lags * k1(lags) + 1e-8 * np.eye(len(lags)))
    years = np.arange(_YEARS)
    in_time = np.linalg.cholesky(np.exp(-abs(years[:, None] - years) / 2))
    field = survey.sigma * in_space @ rng.normal(size=(len(places), _YEARS)) @ in_time.T
    places["depth"] = 2 * np.sin(places.x / 4) * np.cos(places.y / 5)
    eta = survey.intercept + places.depth.to_numpy()[:, None] / 2 + field
    counts, year = survey.family == "poisson", years.repeat(_HAULS)
    expected = np.exp(eta) if counts else expit(eta)
    own = expected[np.arange(len(year)), year]
    hauls = places[: len(year)].assign(
        time=year + 1, value=rng.poisson(own) if counts else rng.binomial(1, own)
    )
    return hauls, places[len(year) :], expected[len(year) :].sum(axis=0)


def _covers(survey: Survey, how: str, seed: int) -> float:
    logging.disable(logging.WARNING)
    hauls, cells, truth = simulated(survey, seed)
    with threadpool_limits(1):
        total = parsinv.fit(
            hauls,
            data={"columns": {"x": "x", "y": "y"}},
            mesh={"nodes": 150, "margin": 50, "at_sites": False},
            model={"family": survey.family, "type": "102", "covariates": ["depth"]},
            inference={"hyperparameters": how},
        ).total(cells, samples=300)
    return float(np.mean((total.lower.values < truth) & (truth < total.upper.values)))


def totals(quick: bool) -> Rows:
    for name, survey in _SURVEYS.items():
        for how in ("mode", "integrate"):
            began, seeds = time.perf_counter(), range(10 if quick else 100)
            with ProcessPoolExecutor(2) as pool:
                shares = pd.Series(pool.map(partial(_covers, survey, how), seeds))
            each = 2 * (time.perf_counter() - began) / len(shares)
            covered = f"95% covers {shares.mean():.1%} (se {shares.sem():.1%}); {each:.1f} s a fit"
            yield f"Totals, {name}, {how}", covered


def each_station(quick: bool) -> Rows:
    table, data = german_pm10()
    table = table[table.date < "2005-03"] if quick else table
    model = {"covariates": ["altitude"], "terms": ["site", "surface"], "type": "102"}
    fixed = parsinv.fit(table, data=data, model=model).hyperparameters.estimate.to_dict()
    began, stations = time.perf_counter(), table.station.nunique()
    fit = parsinv.fit(
        table, data=data, model=model | {"fixed": fixed}, validation={"folds": stations}
    )
    spent, rmse = time.perf_counter() - began, fit.scores.rmse
    yield (
        f"German PM10, each of {stations} stations left out",
        f"{spent:.0f} s; RMSE {rmse.model:.3f} against {rmse.baseline:.3f}",
    )
    began, rows = time.perf_counter(), len(fit.residuals)
    yield f"The same, each of {rows:,} values left out", f"{time.perf_counter() - began:.1f} s"
