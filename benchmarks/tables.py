"""A seeded gallery of small tables, ordinary and awkward. None is drawn from the model itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from parsinv.base.arrays import Array

KINDS = (
    "ordinary",
    "moving",
    "noise",
    "no-space",
    "no-time",
    "offsets",
    "outliers",
    "gappy",
    "smooth",
    "trend",
)
MODELS = ("121", "102", "220", "202")
SIZES = ((6, 12), (15, 30), (40, 8), (120, 5), (8, 150), (60, 40), (25, 120))
"""Sites and times. Their number shares no factor with that of the kinds or the models."""

_WAVES = 60


@dataclass(frozen=True)
class Case:
    name: str
    table: pd.DataFrame
    settings: dict[str, Any]


def _field(rng: np.random.Generator, points: Array, time: Array, reach: float, rho: float) -> Array:
    """Random waves in space, whose amplitudes are AR(1) in time. Its variance is 1."""
    numbers = rng.standard_t(3, (_WAVES, 2)) * 2 / reach
    lags = cdist(*[np.arange(time.max() + 1.0)[:, None]] * 2)
    root = np.linalg.cholesky(rho**lags + 1e-10 * np.eye(len(lags)))
    amplitudes = root @ rng.normal(size=(len(lags), _WAVES))
    waves = np.cos(points @ numbers.T + rng.uniform(0, 2 * np.pi, _WAVES))
    return (waves * amplitudes[time]).sum(axis=1) * np.sqrt(2 / _WAVES)


def _values(rng: np.random.Generator, kind: str, points: Array, site: Array, time: Array) -> Array:
    reach, rho = rng.uniform(15, 80), 0.0 if kind == "no-time" else rng.uniform(0.4, 0.97)
    noise = rng.normal(size=len(site)) * rng.choice([0.1, 0.3, 1.0])
    offsets, field = rng.normal(size=site.max() + 1)[site], _field(rng, points, time, reach, rho)
    signals = {
        "noise": 0.0,
        "no-space": _field(rng, points, time, 0.01, rho),
        "offsets": 2 * offsets,
        "outliers": field + 30 * rng.normal(size=len(site)) * (rng.uniform(size=len(site)) < 0.02),
        "gappy": field + 0.5 * offsets,
        "smooth": np.sin(points[:, 0] / 30 + time / 10) - 0.95 * noise,
        "trend": field + points[:, 0] / 20 + 4 * time / time.max(),
    }
    return 10 + noise + signals.get(kind, field)


def case(number: int) -> Case:
    """Every 80 numbers hold each kind with each model, with and without lasting terms."""
    rng = np.random.default_rng([2026, number])
    kind, model = KINDS[number % 10], MODELS[number // 10 % 4]
    sites, steps = SIZES[number % 7]
    site, time = np.tile(np.arange(sites), steps), np.repeat(np.arange(steps), sites)
    site = np.arange(len(site)) if kind == "moving" else site
    points = rng.uniform(0, 100, (site.max() + 1, 2))[site]
    scale, length = 10.0 ** rng.integers(-6, 7), 10.0 ** rng.integers(-2, 5)
    table = pd.DataFrame(
        {"site": site, "time": time, "value": _values(rng, kind, points, site, time)}
    )
    table = table.assign(
        x=length * points[:, 0], y=length * points[:, 1], value=scale * table.value
    )
    first = rng.integers(steps // 2, size=site.max() + 1) * (kind == "gappy")
    table = table[(rng.uniform(size=len(table)) > 0.1) & (time >= (first - first.min())[site])]

    choices = [["surface"]] if kind == "moving" else [["site"], ["site", "surface"]]
    terms = (
        choices[number // 3 % len(choices)] if (number // 40 + number // 160 * number) % 2 else []
    )
    settings = {
        "data": {"columns": {"x": "x", "y": "y"}},
        "mesh": {"nodes": 200, "at_sites": False},
        "model": {"type": model, "terms": terms},
    }
    name = f"{number} {kind}, {sites} × {steps}, model {model}{''.join(f' + {t}' for t in terms)}"
    return Case(name, table.reset_index(drop=True), settings)
