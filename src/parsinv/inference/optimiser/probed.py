"""The mode of π(θ | y): cheap steps on probes, finished on gradients from a selected inverse."""

from dataclasses import dataclass

import numpy as np

from parsinv.backends.interface import Need
from parsinv.base.arrays import Array
from parsinv.inference.objective import Point
from parsinv.inference.optimiser.curvature import differenced_curvature, is_definite, weakest_axes
from parsinv.inference.optimiser.restriction import (
    CURVATURE,
    INVERSION,
    PROBE,
    WINDOW,
    Mode,
    Restriction,
)
from parsinv.inference.optimiser.trust_region import (
    Iterate,
    Optimum,
    bounded_step,
    decrement,
    in_sds,
    maximise,
)

_NOISY_PROBES = 2.5
"""Probes whose error is this many sd of θ cannot lead to the mode."""

_ROUGHLY = 1.0
"""Where two more steps follow anyway, the first steps end this many sd from the mode."""

_MAX_INVERSIONS = 8
"""Each round at least halves the step left, so these take one of `_FAR` below 0.1 sd."""

_MAX_BATCHES = 4
"""Twenty fresh probes cost about what the inversion does that they are to save."""

_DIFFERENCE_SDS = 0.5
"""Long enough to stand out from the solves' error, and short enough to stay quadratic."""

_FOLLOWED = 6
"""Steps on corrected probes. The correction holds only near where it was measured."""

_FAR = 4.0
"""Probes that miss the mode by this many sd are not followed again."""

SLIGHT = 0.002
"""A step of θ this short moves no sd by 1%, nor a mean by 1% of its sd unless by an outlier."""

_MOST_SLIGHT_SDS = 0.5
"""A longer step would show in θ's own intervals, however slight it is."""


@dataclass(frozen=True)
class Strategy:
    """With `window`, the first steps use a part of the period. Without `probes`, every
    evaluation inverts. With `costly` inversions, further probes aim the first one.
    The curvature is taken by differences along the flattest axes: `differenced` has masks on θ,
    each with how many. A step below `slight` is not worth another inversion, which depends only on
    the components `on_field`.
    """

    window: bool
    probes: bool
    costly: bool
    exact: bool
    differenced: list[tuple[Array, int]]
    on_field: Array
    slight: float


def find_mode(target: Restriction, tolerance: float, max_steps: int, strategy: Strategy) -> Mode:
    """Climb until the inverted gradient leaves a Newton step below `tolerance` posterior sd."""
    x, distance, rough = target.origin, np.inf, strategy.probes
    if strategy.window:
        x, distance = (
            maximise(target.slope(WINDOW, rough), x, target.box, 1.0, max_steps).at.x,
            50.0,
        )
    aim = strategy.costly and not strategy.exact
    goal = max(tolerance, _ROUGHLY if aim and strategy.probes else 0.1)
    optimum = maximise(target.slope(PROBE, rough), x, target.box, goal, max_steps, distance)
    if in_sds(optimum.at.noise, optimum.curvature) > _NOISY_PROBES:
        return _on_inversions(target, optimum.at.x, tolerance, max_steps, strategy)
    target, at, guess = target.settled(optimum.at, optimum.curvature)
    near = optimum.ending == "top" or (optimum.ending == "stuck" and optimum.decrement < 3)
    if not (near and strategy.probes and target.free.any()):
        return target.mode(at, guess, optimum.ending)

    x, gradient = at.x, at.gradient
    if aim:  # New gradients follow, so they may as well be taken a step further on.
        x = target.box.clip(x + bounded_step(gradient, guess, 0.2))
    curvature = _curvature(target, x, guess, strategy, strategy.exact)
    judged = _lenient(curvature, tolerance, strategy.slight)
    gradient = _steadier(target, x, judged, tolerance) if aim else gradient
    x = target.box.clip(x + bounded_step(gradient, curvature, 0.2))
    before = np.inf
    for _ in range(_MAX_INVERSIONS):
        point = target.point(INVERSION, x, Need(tolerance / 5, invert=True))
        at = Iterate(x, point.gradient, curvature)
        held = target.box.holds(x, at.gradient)
        left = decrement(at.gradient, judged, held)
        if left < tolerance:
            return target.mode(at, curvature, "top", curvature is not guess, point.noise)
        if left > min(before / 2, _FAR):
            break
        step, others, before = np.zeros(len(x)), ~(strategy.on_field[target.free] | held), left
        if aim and others.any():
            step[others] = bounded_step(at.gradient[others], curvature[np.ix_(others, others)], 0.2)
        if decrement(at.gradient - curvature @ step, judged, held) < tolerance:
            x = target.box.clip(x + step)  # The same inverse serves there.
        else:
            x = _follow(target, at, tolerance / 3, min(max_steps, _FOLLOWED)).at.x
    return _on_inversions(target, x, tolerance, max_steps, strategy)


def _lenient(curvature: Array, tolerance: float, slight: float) -> Array:
    """A curvature by which a step that is `slight` has a decrement below the `tolerance`."""
    values, vectors = np.linalg.eigh(curvature)
    most = max(_MOST_SLIGHT_SDS / tolerance, 1) ** 2
    return (vectors * values * (1 + values * (slight / tolerance) ** 2).clip(1, most)) @ vectors.T


def _curvature(
    target: Restriction, x: Array, guess: Array, strategy: Strategy, invert: bool
) -> Array:
    """By differences, or `guess` itself if those are not definite."""

    def nearby(x: Array, within: float) -> Array:
        return target.point(CURVATURE, x, Need(within, invert)).gradient

    axes = weakest_axes(guess, [(mask[target.free], count) for mask, count in strategy.differenced])
    differenced = differenced_curvature(nearby, x, guess, axes, _DIFFERENCE_SDS)
    return differenced if is_definite(differenced) else guess


def _on_inversions(
    target: Restriction, x: Array, tolerance: float, max_steps: int, strategy: Strategy
) -> Mode:
    """Where the probes are too noisy to lead, every gradient takes a selected inverse."""
    optimum = maximise(target.slope(INVERSION), x, target.box, tolerance / 2, max_steps, 0.0)
    target, at, guess = target.settled(optimum.at, optimum.curvature)
    if optimum.decrement >= tolerance or not target.free.any():
        return target.mode(at, guess, optimum.ending)
    curvature = _curvature(target, at.x, guess, strategy, True)
    noise = target.point(INVERSION, at.x, Need(tolerance / 5, invert=True)).noise
    return target.mode(at, curvature, "top", curvature is not guess, noise)


def _steadier(target: Restriction, x: Array, curvature: Array, tolerance: float) -> Array:
    """The gradient from enough fresh probes that one inversion will probably confirm its step."""
    points: list[Point] = []
    for batch in range(1, _MAX_BATCHES + 1):
        points.append(target.point(PROBE, x, Need(tolerance / 2, batch=batch)))
        spread = np.mean([np.trace(np.linalg.solve(curvature, point.noise)) for point in points])
        enough, hopeless = (
            spread / batch < (0.4 * tolerance) ** 2,
            spread / _MAX_BATCHES > tolerance**2,
        )
        if enough or hopeless:
            break
    return np.mean([point.gradient for point in points], axis=0)


def _follow(target: Restriction, at: Iterate, goal: float, steps: int) -> Optimum:
    """Climb on probes, corrected by their error at `at`, which hardly changes nearby."""
    offset = at.gradient - target.point(PROBE, at.x, Need(goal / 2)).gradient

    def slope(x: Array, tolerance: float) -> Iterate:
        return Iterate(x, target.point(PROBE, x, Need(tolerance)).gradient + offset, at.guess)

    return maximise(slope, at, target.box, goal, steps)
