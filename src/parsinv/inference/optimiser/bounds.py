"""How far the optimiser may take each hyperparameter.

The priors keep ordinary fits well inside. Data without noise, or that never change, would drive
θ on until double precision fails.
"""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.inference.optimiser.trust_region import Box
from parsinv.model.model import Model
from parsinv.model.parameters import Parameter, Scales

_SPANS = {"length": (1e-3, 2e4), "time": (1e-4, 1e6), "value": (1e-4, 1e4)}
"""As multiples of the default prior's limit."""

_SMOOTH_TIME = 1e-4, 3e3
"""The models with α_t = 2 square the condition number."""


def bounds_of(model: Model, scales: Scales, start: Array) -> Box:
    """They are widened to hold `start`."""
    spans = _SPANS | ({"time": _SMOOTH_TIME} if model.field.bandwidth == 2 else {})
    limits = [
        p.theta(p.limit(scales)) + np.log(_span(p, spans)) / p.exponent for p in model.parameters
    ]
    low, high = np.sort(limits, axis=1).T
    return Box(np.minimum(low, start), np.maximum(high, start))


def _span(parameter: Parameter, spans: dict[str, tuple[float, float]]) -> tuple[float, float]:
    if parameter.dimension != "shape":
        return spans[parameter.dimension]
    if not parameter.power:
        return 1 / 250, 10.0  # From 1/50 to 50, with an anisotropy's limit.
    if np.isfinite(parameter.most):
        return 0.005, 20.0
    return (1.0, 1e3) if parameter.least else (1e-6, 1e6)
