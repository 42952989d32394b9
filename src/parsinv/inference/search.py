"""From a study's settings to the search for the mode: where it starts, and how it goes on."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.inference.engine import Method
from parsinv.inference.optimiser import Evaluate, Mode, Strategy, find_mode
from parsinv.inference.problem import Source
from parsinv.study import Study

_COSTLY_NODES = 400
"""From here on, an inversion costs more than twenty solves."""


def starting_point(study: Study, source: Source) -> tuple[Array, Array]:
    """The first θ, and which of its components are free."""
    parameters, fixed = source.model.parameters, study.model.fixed.given()
    defaults = {parameter.name: parameter.start(source.scales) for parameter in parameters}
    start = parameters.theta_of(defaults | study.optimizer.start.given() | fixed)
    return start, ~np.isin(parameters.names, list(fixed))


def search(study: Study, source: Source, method: Method, evaluate: Evaluate, window: bool) -> Mode:
    """With `window`, `evaluate` can work on a part of the period."""
    settings, (start, free) = study.optimizer, starting_point(study, source)
    if not free.any():
        return Mode(start, np.zeros((len(start),) * 2), True, 0.0, 0.0, "none")
    if settings.algorithm != "quasi_newton":
        from parsinv.inference.printed import ascend

        return ascend(evaluate, start, free, settings)
    tolerance = settings.tolerance or (1e-3 if method.exact else 0.1)
    costly = len(source.mesh.nodes) >= _COSTLY_NODES
    # Each difference costs a gradient, and the information errs mostly along the ridges between
    # a range and its sd. So large fits with lasting terms take differences only there.
    lasting, differenced = np.zeros(len(start), bool), [(np.ones(len(start), bool), len(start))]
    for term in source.model.lasting:
        lasting[source.model.places(term)] = True
    if costly and lasting.any():
        ranges = sum(parameter.dimension == "length" for parameter in source.model.parameters)
        differenced = [(~lasting, 1), (lasting, ranges - 1)]
    strategy = Strategy(
        window=window,
        probes=method.spectral,
        costly=costly,
        exact=method.exact and not source.components,
        differenced=differenced,
    )
    return find_mode(evaluate, start, free, tolerance, settings.max_steps, strategy)
