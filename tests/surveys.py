"""Surveys that are drawn from the model itself, by its dense prior."""

from functools import cache

import numpy as np
import pandas as pd
from laplace_reference import log_density
from reference import in_space, prior_precision
from scipy.spatial import Delaunay
from scipy.special import expit

import parsinv

STEPS = 6
TRUTH = {"range_space": 5.0, "range_time": 4.0}


@cache
def _prior():
    axis = np.r_[-4, np.linspace(0, 10, 7), 14]
    nodes = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    faces = Delaunay(nodes).simplices
    precision = prior_precision("102", nodes, faces, STEPS, 1.0, np.log([*TRUTH.values(), 1]))
    return nodes, faces, np.linalg.cholesky(np.linalg.inv(precision))


def survey(family, seed, rows=600, sigma=1.0, level=0.5, sizes=(1, 6)):
    """Every row is at a new place. `n` is its exposure or trials, and `expected` its true mean."""
    (nodes, faces, root), rng = _prior(), np.random.default_rng(seed)
    field = sigma * (root @ rng.normal(size=len(root))).reshape(STEPS, -1)
    points, time = rng.uniform(0, 10, (rows, 2)), np.arange(rows) % STEPS
    depth, n = rng.normal(size=rows), rng.integers(*sizes, rows)
    eta = level + 0.4 * depth + np.sum(in_space(nodes, faces, points) * field[time], axis=1)
    mean = n * (expit(eta) if family == "binomial" else np.exp(eta))
    value = {
        "poisson": lambda: rng.poisson(mean),
        "negative_binomial": lambda: rng.negative_binomial(2, 2 / (2 + mean)),
        "binomial": lambda: rng.binomial(n, expit(eta)),
        "tweedie": lambda: rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean)),
        "gamma": lambda: rng.gamma(1.5, mean / 1.5),
        "lognormal": lambda: mean * rng.lognormal(-0.32, 0.8, rows),
    }[family.removeprefix("delta_")]()
    if family.startswith("delta_"):
        chance = expit(0.5 + depth + np.sin(points[:, 0] / 2 + time))
        value, mean = value * (rng.uniform(size=rows) < chance), mean * chance
    place = {"x": points[:, 0], "y": points[:, 1], "time": time}
    return pd.DataFrame(place).assign(depth=depth, n=n, expected=mean, value=value)


def fit_survey(table, family, folder, sigma=None, model=None, **sections):
    """On the mesh that drew it. With `sigma`, the field has that sd and the true ranges."""
    nodes, faces, _ = _prior()
    np.savez(folder / "mesh.npz", nodes=nodes, faces=faces)
    size = {"trials" if family == "binomial" else "exposure": "n"}
    fixed = TRUTH | {"sigma": sigma} if sigma else {}
    return parsinv.fit(
        table,
        data={"columns": {"x": "x", "y": "y", **size}},
        mesh={"file": str(folder / "mesh.npz")},
        model={"family": family, "type": "102", "covariates": ["depth"], "fixed": fixed}
        | (model or {}),
        **sections,
    )


def by_mcmc(table, targets, family, own, sigma, draws=2500):
    """(draw, target) of the linear predictor, by Hamiltonian Monte Carlo on the dense model. The
    likelihood is SciPy's, interpolated in a fine table, and the effects' prior is flat.
    """
    (nodes, faces, root), rng = _prior(), np.random.default_rng(0)

    def design(rows):
        space = in_space(nodes, faces, rows[["x", "y"]].to_numpy())
        field = np.einsum("rn,rt->rtn", space, np.eye(STEPS)[rows.time]).reshape(len(rows), -1)
        return np.c_[sigma * field @ root, np.ones(len(rows)), rows.depth]

    a, prior = design(table), np.r_[np.ones(len(root)), 0, 0]
    grid, gap = np.linspace(-8, 8, 641, retstep=True)
    logs = log_density(family, table.value.to_numpy(), grid[:, None], table.n.to_numpy(), own)

    def at(x):
        place = (a @ x - grid[0]) / gap
        k = place.astype(int).clip(1, len(grid) - 2)
        low, middle, high = logs[k + np.array([[-1], [0], [1]]), np.arange(len(a))]
        value = np.sum(middle + (place - k) * (high - middle)) - prior @ x**2 / 2
        return value, (high - middle) / gap @ a - prior * x, (2 * middle - low - high) / gap**2

    x = np.zeros(len(prior))
    for _ in range(25):  # The mode's curvature only scales the steps.
        _, gradient, weight = at(x)
        step = np.linalg.solve(curvature := a.T * weight @ a + np.diag(prior), gradient)
        x += step / max(1, abs(a @ step).max())
    scale, chain = np.linalg.inv(np.linalg.cholesky(curvature)).T, []
    here = at(x)
    for _ in range(draws + 100):
        first, h = rng.normal(size=len(x)), rng.uniform(0.25, 0.4)
        new, there, momentum = x, here, first
        for _ in range(6):
            momentum = momentum + h / 2 * there[1] @ scale
            there = at(new := new + h * scale @ momentum)
            momentum = momentum + h / 2 * there[1] @ scale
        if np.log(rng.uniform()) < there[0] - here[0] + (first @ first - momentum @ momentum) / 2:
            x, here = new, there
        chain.append(x)
    return np.array(chain[100:]) @ design(targets).T
