"""How far the optimiser may take each hyperparameter.

The priors keep ordinary fits well inside. Data without noise, or that never change, would drive
θ on until double precision fails.
"""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.inference.newton import Box
from parsinv.model.model import Model
from parsinv.model.parameters import Scales

_SPANS = {"length": (1e-3, 2e4), "time": (1e-4, 1e6), "value": (1e-4, 1e4)}
"""As multiples of the default prior's limit."""

_SMOOTH_TIME = 1e-4, 3e3
"""The models with α_t = 2 square the condition number."""


def bounds_of(model: Model, scales: Scales, start: Array) -> Box:
    """They are widened to hold `start`."""
    spans = _SPANS | ({"time": _SMOOTH_TIME} if model.field.kind[0] == "2" else {})
    natural = np.array([p.limit(scales) * np.array(spans[p.dimension]) for p in model.parameters])
    low, high = np.sort(model.parameters.to_theta(natural.T), axis=0)
    return Box(np.minimum(low, start), np.maximum(high, start))
