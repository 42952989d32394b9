"""The mode of π(θ | y): cheap steps on probes, finished on gradients from a selected inverse."""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.inference.curvature import differenced_curvature, is_definite, weakest_axes
from parsinv.inference.evaluation import Need, Point
from parsinv.inference.landscape import CURVATURE, INVERSION, PROBE, WINDOW, Landscape, Mode
from parsinv.inference.newton import Foothold, Summit, bounded_step, climb, decrement, in_sds

_NOISY_PROBES = 2.5
"""Probes whose error is this many sd of θ cannot lead to the mode."""

_ROUGHLY = 1.0
"""Where two more steps follow anyway, the first climb ends this many sd from the mode."""

_MAX_INVERSIONS = 8
_MAX_BATCHES = 4
_DIFFERENCE_SDS = 0.5
_FOLLOWED = 6
_FAR = 4.0
"""Probes that miss the mode by this many sd are not followed again."""


@dataclass(frozen=True)
class Strategy:
    """With `window`, the first steps use a part of the period. Without `probes`, every
    evaluation inverts. With `costly` inversions, further probes aim the first one.
    The curvature is taken by differences along the flattest axes: `differenced` has masks on θ,
    each with how many.
    """

    window: bool
    probes: bool
    costly: bool
    exact: bool
    differenced: list[tuple[Array, int]]


def find_mode(land: Landscape, tolerance: float, max_steps: int, strategy: Strategy) -> Mode:
    """Climb until the inverted gradient leaves a Newton step below `tolerance` posterior sd."""
    x, distance, rough = land.origin, np.inf, strategy.probes
    if strategy.window:
        x, distance = climb(land.slope(WINDOW, rough), x, land.box, 1.0, max_steps).at.x, 50.0
    aim = strategy.costly and not strategy.exact
    goal = max(tolerance, _ROUGHLY if aim and strategy.probes else 0.1)
    summit = climb(land.slope(PROBE, rough), x, land.box, goal, max_steps, distance)
    if in_sds(summit.at.noise, summit.curvature) > _NOISY_PROBES:
        return _on_inversions(land, summit.at.x, tolerance, max_steps, strategy)
    land, at, guess = land.settled(summit.at, summit.curvature)
    near = summit.ending == "top" or (summit.ending == "stuck" and summit.decrement < 3)
    if not (near and strategy.probes and land.free.any()):
        return land.mode(at, guess, summit.ending)

    x, gradient = at.x, at.gradient
    if aim:  # New gradients follow, so they may as well be taken a step further on.
        x = land.box.clip(x + bounded_step(gradient, guess, 0.2))
    curvature = _curvature(land, x, guess, strategy, strategy.exact)
    gradient = _steadier(land, x, curvature, tolerance) if aim else gradient
    x = land.box.clip(x + bounded_step(gradient, curvature, 0.2))
    before = np.inf
    for _ in range(_MAX_INVERSIONS):
        point = land.point(INVERSION, x, Need(tolerance / 5, invert=True))
        at = Foothold(x, point.gradient, curvature)
        left = decrement(at.gradient, curvature, land.box.holds(x, at.gradient))
        if left < tolerance:
            return land.mode(at, curvature, "top", curvature is not guess, point.noise)
        if left > min(before / 2, _FAR):
            break
        x, before = _follow(land, at, tolerance / 3, min(max_steps, _FOLLOWED)).at.x, left
    return _on_inversions(land, x, tolerance, max_steps, strategy)


def _curvature(land: Landscape, x: Array, guess: Array, strategy: Strategy, invert: bool) -> Array:
    """By differences, or `guess` itself if those are not definite."""

    def nearby(x: Array, within: float) -> Array:
        return land.point(CURVATURE, x, Need(within, invert)).gradient

    axes = weakest_axes(guess, [(mask[land.free], count) for mask, count in strategy.differenced])
    differenced = differenced_curvature(nearby, x, guess, axes, _DIFFERENCE_SDS)
    return differenced if is_definite(differenced) else guess


def _on_inversions(
    land: Landscape, x: Array, tolerance: float, max_steps: int, strategy: Strategy
) -> Mode:
    """Where the probes are too noisy to lead, every gradient takes a selected inverse."""
    summit = climb(land.slope(INVERSION), x, land.box, tolerance / 2, max_steps, 0.0)
    land, at, guess = land.settled(summit.at, summit.curvature)
    if summit.decrement >= tolerance or not land.free.any():
        return land.mode(at, guess, summit.ending)
    curvature = _curvature(land, at.x, guess, strategy, True)
    noise = land.point(INVERSION, at.x, Need(tolerance / 5, invert=True)).noise
    return land.mode(at, curvature, "top", curvature is not guess, noise)


def _steadier(land: Landscape, x: Array, curvature: Array, tolerance: float) -> Array:
    """The gradient from enough fresh probes that one inversion will probably confirm its step."""
    points: list[Point] = []
    for batch in range(1, _MAX_BATCHES + 1):
        points.append(land.point(PROBE, x, Need(tolerance / 2, batch=batch)))
        spread = np.mean([np.trace(np.linalg.solve(curvature, point.noise)) for point in points])
        enough, hopeless = (
            spread / batch < (0.4 * tolerance) ** 2,
            spread / _MAX_BATCHES > tolerance**2,
        )
        if enough or hopeless:
            break
    return np.mean([point.gradient for point in points], axis=0)


def _follow(land: Landscape, at: Foothold, goal: float, steps: int) -> Summit:
    """Climb on probes, corrected by their error at `at`, which hardly changes nearby."""
    offset = at.gradient - land.point(PROBE, at.x, Need(goal / 2)).gradient

    def slope(x: Array, tolerance: float) -> Foothold:
        return Foothold(x, land.point(PROBE, x, Need(tolerance)).gradient + offset, at.guess)

    return climb(slope, at, land.box, goal, steps)
