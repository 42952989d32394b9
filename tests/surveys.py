"""Surveys that are drawn from the model itself, by its dense prior."""

from functools import cache

import numpy as np
import pandas as pd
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
    }[family]()
    place = {"x": points[:, 0], "y": points[:, 1], "time": time}
    return pd.DataFrame(place).assign(depth=depth, n=n, expected=mean, value=value)


def fit_survey(table, family, folder, sigma=None, **sections):
    """On the mesh that drew it. With `sigma`, the field has that sd and the true ranges."""
    nodes, faces, _ = _prior()
    np.savez(folder / "mesh.npz", nodes=nodes, faces=faces)
    size = {"trials" if family == "binomial" else "exposure": "n"}
    fixed = TRUTH | {"sigma": sigma} if sigma else {}
    return parsinv.fit(
        table,
        data={"columns": {"x": "x", "y": "y", **size}},
        mesh={"file": str(folder / "mesh.npz")},
        model={"family": family, "type": "102", "covariates": ["depth"], "fixed": fixed},
        **sections,
    )
