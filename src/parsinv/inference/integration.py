"""A quadrature rule over θ, where the objective is exact (Rue, Martino and Chopin 2009).

Both rules are laid along the principal axes at the mode, and weighted by the objective. One or two
components get a lattice, which follows a curved ridge as far as it goes. More get a central
composite design, whose cost grows slowly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from heapq import heappop, heappush
from itertools import product

import numpy as np
from scipy.linalg import hadamard
from scipy.special import logsumexp

from parsinv.backends.interface import Need
from parsinv.base.arrays import Array
from parsinv.errors import NumericalError
from parsinv.inference.objective import Objective
from parsinv.inference.optimiser.restriction import FACTOR, Mode, Restriction
from parsinv.inference.optimiser.trust_region import Box, maximise

_LONGEST_STEP, _DEPTH, _MOST_NODES = 0.7, 10.0, 600
"""A lattice's step is an sd, but at most a factor of 2. It ends where the log density has fallen
by the second, since a variance can grow along a ridge almost as fast.
"""

_DEGREE = 5
"""Each point costs a posterior, so a lattice is thinned to those that keep these moments: 21."""

_STRETCH = 1.1
"""A central composite design lies this many times √d out, as in R-INLA."""

_STRIDE, _MOST_STRIDES, _TAIL = 1.5, 8, 2.8
"""A walk from the mode aims at steps of so many sd. Beyond `_TAIL` lies 0.3% of a normal."""

_NEAR, _MOST_STEPS = 0.7, 5
"""In sds. From so near a conditional mode, the quadratic model gives its height."""


@dataclass(frozen=True)
class Quadrature:
    """`points` is (point, θ), with `weights` that sum to 1. `limits` is (2, θ): each component's
    95% interval. `log_evidence` is log p(y).
    """

    points: Array
    weights: Array
    limits: Array
    log_evidence: float


def integrate(objective: Objective, mode: Mode, bounds: Box) -> Quadrature:
    """Over the components that have a variance. The others count as known."""
    free = np.diag(mode.covariance) > 0

    def value(step: Array) -> float:
        theta = mode.theta + step
        try:
            return objective.value(theta) if (theta == bounds.clip(theta)).all() else -np.inf
        except NumericalError:
            return -np.inf

    axes = principal_axes(mode.covariance)
    steps, logs = (_lattice if len(axes) <= 2 else _composite)(value, axes)
    total, limits = logsumexp(logs), np.array([mode.theta] * 2)
    weights = np.exp(logs - total)
    weights = _thinned(steps[:, free], weights) if 0 < len(axes) <= 2 else weights
    target = Restriction(lambda _, *at: objective.evaluate(*at), mode.theta, free, bounds)
    for i in np.flatnonzero(free).tolist():
        limits[:, i] = _interval(target, mode.covariance, i)
    known, kept = objective.backend.source.priors.log_density(mode.theta)[~free].sum(), weights > 0
    return Quadrature(mode.theta + steps[kept], weights[kept], limits, float(total - known))


def principal_axes(covariance: Array) -> Array:
    """(axis, θ), each one sd long. Components without a variance have none."""
    free = np.diag(covariance) > 0
    values, vectors = np.linalg.eigh(covariance[np.ix_(free, free)])
    return (vectors * np.sqrt(abs(values))).T @ np.eye(len(free))[free]


def _lattice(value: Callable[[Array], float], axes: Array) -> tuple[Array, Array]:
    """Steps from the mode, and the log of each one's share of the integral. It grows from its
    highest open node.
    """
    axes = axes * np.minimum(1, _LONGEST_STEP / np.linalg.norm(axes, axis=1, keepdims=True))
    moves, origin = np.r_[np.eye(len(axes)), -np.eye(len(axes))], (0.0,) * len(axes)
    logs = {origin: value(np.zeros(axes.shape[1]))}
    waiting = [(-logs[origin], origin)]
    while waiting and len(logs) < _MOST_NODES and -waiting[0][0] > logs[origin] - _DEPTH:
        for node in map(tuple, heappop(waiting)[1] + moves):
            if node not in logs:
                logs[node] = value(node @ axes)
                heappush(waiting, (-logs[node], node))
    cell = np.log(np.linalg.norm(axes, axis=1)).sum()
    return np.array(list(logs)) @ axes, np.array(list(logs.values())) + cell


def _thinned(steps: Array, weights: Array) -> Array:
    """Weights with the same low moments, of which only one for each moment is above zero."""
    from scipy.optimize import nnls

    if np.count_nonzero(weights) == 1:
        return weights
    powers = np.array(
        [p for p in product(range(_DEGREE + 1), repeat=steps.shape[1]) if sum(p) <= _DEGREE]
    )
    roots = np.sqrt(weights)
    basis = np.linalg.qr(roots[:, None] * np.prod(steps[:, None] ** powers, axis=2))[0]
    thinned = roots * nnls(basis.T, basis.T @ roots, maxiter=100 * len(roots))[0]
    return thinned / thinned.sum()


def _composite(value: Callable[[Array], float], axes: Array) -> tuple[Array, Array]:
    """As `_lattice`. The design is one for the standard normal, so each axis is first stretched
    until the objective falls along it as the normal's does. That takes up its skew.
    """
    from scipy.interpolate import PchipInterpolator

    size, top = len(axes), value(0 * axes[0])
    # Folded over, so that all moments up to the third are right.
    half = hadamard(1 << (size - 1).bit_length())[:, :size]
    shell = np.vstack([half, np.sqrt(size) * np.eye(size)]) * _STRETCH
    z = np.vstack([np.zeros(size), shell, -shell])
    weights = np.r_[1 - _STRETCH**-2, np.full(len(z) - 1, _STRETCH**-2 / (len(z) - 1))]
    logs, along = np.log(weights) + np.sum(z**2 + np.log(2 * np.pi), axis=1) / 2, z.copy()

    def fall(axis: Array, t: float) -> float:
        return top - value(t * axis)

    for k, axis in enumerate(axes):
        places, roots = _walk(partial(fall, axis), 0.9 * z.max())
        # Straight ends, in case a bound has cut the walk short.
        ends = places[[0, -1]] + 10 * (np.diff(places) / np.diff(roots))[[0, -1]] * [-1, 1]
        stretch = PchipInterpolator(
            np.r_[roots[0] - 10, roots, roots[-1] + 10], np.r_[ends[0], places, ends[1]]
        )
        along[:, k] = stretch(z[:, k])
        logs += np.log(stretch(z[:, k], 1) * np.linalg.norm(axis))
    return along @ axes, logs + [value(step) for step in along @ axes]


def _walk(fall: Callable[[float], float], reach: float) -> tuple[Array, Array]:
    """Rising places t on both sides of 0, with the signed root of twice the log density's `fall`
    at each, out to `reach`. For a standard normal, the two are equal.
    """
    table = [(0.0, 0.0)]
    for side in (-1, 1):
        place, root, stride = 0.0, 0.0, _STRIDE
        for _ in range(_MOST_STRIDES):
            new = np.sqrt(2 * max(fall(side * (place + stride)), 0))
            if not new < root + 3 * _STRIDE:  # A cliff, a bound or a failure.
                stride /= 3
            elif new < root + _STRIDE / 20:  # A plateau.
                stride *= 2
            else:
                place, rise, root = place + stride, new - root, new
                table.append((side * place, side * root))
                stride *= min(_STRIDE / rise, 2)
            if root >= reach:
                break
        if not root:
            table.append((side * stride, side * _STRIDE))
    places, roots = np.array(sorted(table)).T
    return places, roots


def _interval(target: Restriction, covariance: Array, i: int) -> Array:
    """From component i's profile: the objective's maximum over the others."""
    from scipy.interpolate import PchipInterpolator

    sd, free = np.sqrt(covariance[i, i]), target.free & (np.arange(len(covariance)) != i)
    top = target.evaluate(FACTOR, target.start, Need(0.0)).value
    assert top is not None
    ridge = {0.0: target.start}
    fall = partial(_profile_fall, replace(target, free=free), covariance[i] / sd, i, top, ridge)
    places, roots = _walk(fall, _TAIL)
    fine = np.linspace(places[0], places[-1], 400)
    density = np.exp(-(PchipInterpolator(places, roots)(fine) ** 2) / 2)
    below = (np.cumsum(density) - density / 2) / density.sum()
    return target.start[i] + sd * np.interp([0.025, 0.975], below, fine)


def _profile_fall(
    rest: Restriction, line: Array, i: int, top: float, ridge: dict[float, Array], t: float
) -> float:
    """At `t` sds. The search starts along `line` from the nearest point of the `ridge` so far."""
    near = min(ridge, key=lambda known: abs(known - t))
    aimed = ridge[near] + (t - near) * line
    if (start := rest.bounds.clip(aimed))[i] != aimed[i]:
        return np.inf
    rest = replace(rest, start=start)
    try:
        found = maximise(rest.slope(FACTOR), rest.origin, rest.box, _NEAR, _MOST_STEPS)
    except NumericalError:
        return np.inf
    assert found.at.value is not None
    ridge[t] = rest.theta(found.at.x + np.linalg.solve(found.curvature, found.at.gradient))
    return top - found.at.value - min(found.decrement, _NEAR) ** 2 / 2
