"""A survey's index: the cod against sdmTMB and MCMC, and simulated surveys with a known total."""

import logging
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import distance_matrix
from scipy.special import expit, k1
from threadpoolctl import threadpool_limits

import parsinv
from benchmarks.common import WORK, Rows, Settings, real_data
from benchmarks.formulas import on_their_mesh
from parsinv.base.arrays import Array
from parsinv.commands import init
from parsinv.data.guessing.choices import Choices
from parsinv.study import load_study

_FIELDS: Settings = {"type": "independent", "terms": ["surface"], "share_range": True}
_COD = _FIELDS | {"formula": "density ~ 0 + factor(year) + depth_scaled + depth_scaled2"}
_THEIR_NAMES = {"range": "range_space", "sigma_O": "surface_sd", "sigma_E": "sigma"}
_YEARS, _TOWS = 3, 150


def _theirs(table: str, fit: str) -> pd.DataFrame:
    return pd.read_csv(real_data("surveys") / "sdmtmb" / f"{table}.csv").query("fit == @fit")


def _total(fit: parsinv.Fit, samples: int = 500) -> pd.DataFrame:
    found = fit.total(pd.read_csv(real_data("surveys") / "qcs_grid.csv"), 4, samples=samples)
    return found[["mean", "sd", "lower", "upper"]].to_dataframe()


def _span(ratios: Array | pd.Series) -> str:
    return f"{np.mean(ratios):.2f} ({np.min(ratios):.2f} to {np.max(ratios):.2f})"


def hurdle() -> parsinv.Fit:
    return on_their_mesh(_COD | {"family": "delta_gamma"})


def effect_gaps(fit: parsinv.Fit) -> pd.Series:
    """Ours less R2's, in its standard errors."""
    assert fit.presence
    parts = {"positive": fit.effects["mean"], "binomial": fit.presence.effects["mean"]}
    ours = pd.concat([x.rename(lambda n, p=p: f"{p}:{n}") for p, x in parts.items()])
    ours.index = ours.index.str.replace("year=", "factor(year)")
    theirs = _theirs("estimates", "R2").set_index("parameter").loc[ours.index]
    return (ours - theirs.estimate) / theirs.se


def cod(quick: bool) -> Rows:
    with threadpool_limits(1):
        _total(hurdle(), 2)  # Loads the kernels.
        began = time.process_time()
        fit = hurdle()
        middle, found = time.process_time(), _total(fit)
        seconds = f"{middle - began:.1f} + {time.process_time() - middle:.1f} s"
        ratios = _span(found["mean"].to_numpy() / _theirs("index", "R2").est)
        yield "R2", f"effects within {abs(effect_gaps(fit)).max():.2f} se; {ratios}; {seconds}"
        for name, mesh in [("R1", "pcod"), ("R1_901", "pcod901")][: 1 if quick else 2]:
            began = time.process_time()
            on_their_mesh(model := _COD | {"family": "tweedie"}, mesh)
            seconds = f"{time.process_time() - began:.1f} s to fit"
            names = _THEIR_NAMES | {"phi": "dispersion", "tweedie_p": "power"}
            theta = _theirs("estimates", name).set_index("parameter").estimate[list(names)]
            found = _total(on_their_mesh(model | {"fixed": dict(theta.rename(names))}, mesh), 2000)
            right = 1000 * _theirs("mcmc", name)[["mean", "lower", "upper"]]
            each = [f"{part} {_span(found[part].to_numpy() / right[part])}" for part in right]
            theirs = _span(_theirs("index", name).est.to_numpy() / right["mean"])
            yield name, f"{seconds}; over MCMC: {', '.join(each)}; sdmTMB {theirs}"


def meshes(quick: bool) -> Rows:
    """The study that `init` writes."""
    (path := WORK / "cod.yaml").unlink(missing_ok=True)
    tows = real_data("surveys") / "pcod.csv"
    init.run(path, str(tows), None, None, Choices(value=["density"], lon=["X"], lat=["Y"]))
    study = load_study(path).model_dump(mode="json", exclude_defaults=True)
    sections = {name: study[name] for name in ("data", "model", "inference")}
    sections["data"].pop("files")
    found = {
        nodes: _total(parsinv.fit(pd.read_csv(tows), mesh={"nodes": nodes}, **sections), 200)
        for nodes in ((200, 450) if quick else (200, 450, 900))
    }
    for nodes, one in found.items():
        yield f"{nodes} nodes", f"2013: {one['mean'][2013]:,.0f} (sd {one.sd[2013]:,.0f})"
    means, sds = (np.array([one[part] for one in found.values()]) for part in ("mean", "sd"))
    yield study["model"]["family"], f"years move by {_span(np.ptp(means, 0) / sds.min(0))} sd"


def simulated(family: str, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, Array]:
    """The tows, 100 cells, and each year's true total. The fields are drawn without a mesh."""
    rng, middles = np.random.default_rng(seed), np.arange(5.0, 100, 10)
    cells = np.column_stack([middles.repeat(10), np.tile(middles, 10)])
    points = np.r_[rng.uniform(0, 100, (_YEARS * _TOWS, 2)), cells]
    places = pd.DataFrame(points, columns=["x", "y"])
    places["depth"] = depth = 2 * np.sin(points[:, 0] / 4) * np.cos(points[:, 1] / 5)
    lags = np.sqrt(8) / 50 * distance_matrix(points, points).clip(1e-9)
    root = np.linalg.cholesky(lags * k1(lags) + 1e-8 * np.eye(len(lags)))

    def signal(level: float, lasting: float, yearly: float) -> Array:
        white = rng.normal(size=(len(points), 1 + _YEARS))
        return level + depth[:, None] / 2 + root @ (lasting * white[:, :1] + yearly * white[:, 1:])

    chance, amount = expit(signal(0.3, 1.0, 0.5)), np.exp(signal(3.0, 0.6, 0.4))
    at = np.arange(_YEARS * _TOWS), (year := np.arange(_YEARS).repeat(_TOWS))
    present = rng.uniform(size=len(year)) < chance[at]
    if family == "tweedie":
        events = np.sqrt((chance * amount)[at]) / 3
        value = rng.gamma(rng.poisson(events), 9 * events)
    elif family == "delta_gamma":
        value = present * rng.gamma(1.5, amount[at] / 1.5)
    else:
        value = present * amount[at] * rng.lognormal(-0.5, 1, len(year))
    tows = places[: len(year)].assign(year=year + 1, value=value)
    return tows, places[len(year) :], (chance * amount)[len(year) :].sum(axis=0)


def _outcome(drawn: str, fitted: str, seed: int) -> list[float]:
    logging.disable(logging.WARNING)
    tows, cells, truth = simulated(drawn, seed)
    with threadpool_limits(1):
        fit = parsinv.fit(
            tows,
            data={"columns": {"x": "x", "y": "y", "time": "year"}},
            mesh={"nodes": 120, "margin": 40, "at_sites": False},
            model=_FIELDS | {"family": fitted, "formula": "0 + factor(year) + depth"},
            inference={"hyperparameters": "integrate"},
        )
        total = fit.total(cells, samples=400)
    inside = (total.lower.values < truth) & (truth < total.upper.values)
    warned = any("may be too" in warning for warning in fit.warnings)
    return [np.mean(total["mean"].values / truth) - 1, inside.mean(), warned]


def coverage(quick: bool) -> Rows:
    cases = [("delta_gamma", 100), ("delta_lognormal", 50), ("tweedie", 50)]
    runs = [(drawn, "delta_gamma", count) for drawn, count in cases]
    runs += [("delta_gamma", "delta_lognormal", 25), ("delta_lognormal", "delta_lognormal", 75)]
    with ProcessPoolExecutor(2) as pool:
        for number, (drawn, fitted, count) in enumerate(runs):
            seeds = 1000 * number + np.arange(count // (10 if quick else 1))
            found = np.array(list(pool.map(partial(_outcome, drawn, fitted), seeds.tolist())))
            (bias, covered, warned), se = found.mean(0), found.std(0, ddof=1) / len(found) ** 0.5
            scores = f"bias {bias:+.1%} (se {se[0]:.1%}); 95% covers {covered:.1%} (se {se[1]:.1%})"
            yield (
                f"{len(found)} of {drawn} as {fitted}",
                f"{scores}; skew warned of in {warned:.0%}",
            )
