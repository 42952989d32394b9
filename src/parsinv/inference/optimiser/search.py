"""From a study's settings to the search for the mode: where it starts, and how it goes on."""

from dataclasses import replace

import numpy as np

from parsinv.backends.interface import Need
from parsinv.backends.method import Plan
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.inference.objective import Point
from parsinv.inference.optimiser.bounds import bounds_of
from parsinv.inference.optimiser.exact import find_exact_mode
from parsinv.inference.optimiser.probed import SLIGHT, Strategy, find_mode
from parsinv.inference.optimiser.restriction import (
    FACTOR,
    INVERSION,
    PROBE,
    Evaluate,
    Mode,
    Restriction,
)
from parsinv.study import Study

_COSTLY_NODES = 400
"""From here on, an inversion costs more than twenty solves."""

_MOST_INVERSIONS = 3
"""A search that these have not settled is better off with a factor."""

_NOISY = 0.15
"""A Monte Carlo error of θ, in sd, that is worth removing where a factorisation can."""


def starting_point(study: Study, source: Source) -> tuple[Array, Array]:
    """The first θ, and which of its components are free."""
    parameters, fixed = source.model.parameters, study.model.fixed.given()
    defaults = {parameter.name: parameter.start(source.scales) for parameter in parameters}
    start = parameters.theta_of(defaults | study.optimizer.start.given() | fixed)
    return start, ~np.isin(parameters.names, list(fixed))


def restricted(study: Study, source: Source, evaluate: Evaluate) -> Restriction:
    start, free = starting_point(study, source)
    return Restriction(evaluate, start, free, bounds_of(source.model, source.scales, start))


def search(
    study: Study,
    source: Source,
    plan: Plan,
    target: Restriction,
    window: bool,
    begun: str | None = None,
) -> Mode:
    """With `window`, the `target` can work on a part of the period. An interrupted search goes on
    with the phase that it has `begun` with.
    """
    settings, start, free = study.optimizer, target.start, target.free
    if not free.any():
        return Mode(start, np.zeros((len(start),) * 2), True, 0.0, 0.0, "none", np.zeros(len(free)))
    if settings.algorithm != "quasi_newton":
        from parsinv.inference.optimiser.printed import ascend

        return ascend(target, settings)
    lenient = study.inference.method == "auto" and not settings.tolerance
    strategy = _strategy(source, plan, window, lenient)
    tolerance = settings.tolerance or (1e-3 if plan.strict else 0.1)
    if plan.gradients == "probes":
        return find_mode(target, tolerance, settings.max_steps, strategy)
    if plan.gradients == "either" or begun not in (None, FACTOR):
        thrifty = replace(
            target, evaluate=_while_cheaper(target.evaluate, source, plan.factor_work)
        )
        try:
            mode = find_mode(thrifty, tolerance, settings.max_steps, strategy)
            if not mode.stuck and mode.noise < _NOISY:
                return mode
            target = replace(target, start=mode.theta)
        except _DearerError as dearer:
            target = replace(target, start=dearer.args[0])
    return find_exact_mode(target, tolerance, settings.max_steps)


class _DearerError(Exception):
    """At its θ, the solves cost more than a factorisation would."""


def _while_cheaper(evaluate: Evaluate, source: Source, work: float) -> Evaluate:
    """Solves slow down as the noise gets small and as sites come and go."""
    field, nodes = source.field, len(source.mesh.nodes)
    product = field.steps * nodes * (2 * nodes + 200 * field.reach * field.bandwidth)
    product *= 2 if source.components else 1
    steps: list[str] = []

    def checked(phase: str, theta: Array, need: Need) -> Point:
        steps.append(phase)
        if phase == INVERSION and (need.curvature or steps.count(phase) > _MOST_INVERSIONS):
            raise _DearerError(theta)
        point = evaluate(phase, theta, need)
        if phase == PROBE and point.products * product > work:
            raise _DearerError(theta)
        return point

    return checked


def _strategy(source: Source, plan: Plan, window: bool, lenient: bool) -> Strategy:
    size = len(source.model.parameters)
    costly = len(source.mesh.nodes) >= _COSTLY_NODES
    # Each difference costs a gradient, and the information errs mostly along the ridges between
    # a range and its sd. So large fits with lasting terms take differences only there.
    lasting, differenced = np.zeros(size, bool), [(np.ones(size, bool), size)]
    for term in source.model.lasting:
        lasting[source.model.places(term)] = True
    lasting[source.model.places(source.model.field)] = False
    if costly and lasting.any():
        lengths = [parameter.dimension == "length" for parameter in source.model.parameters]
        differenced = [(~lasting, 1), (lasting, int(np.sum(lasting & lengths)))]
    return Strategy(
        window=window,
        probes=plan.spectral or not (plan.inversion == "exact" and source.model.gaussian),
        costly=costly,
        exact=plan.strict and not source.components,
        differenced=differenced,
        on_field=source.model.on_field,
        slight=SLIGHT * (lenient and costly),
    )
