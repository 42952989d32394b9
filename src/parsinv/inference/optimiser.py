"""The mode of π(θ | y): cheap steps on probes, finished on gradients from a selected inverse."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.inference.newton import (
    Slope,
    Summit,
    climb,
    decrement,
    differenced_curvature,
    weakest_axes,
)
from parsinv.inference.objective import Need, Point

WINDOW, PROBE, CURVATURE, INVERSION = PHASES = ("window", "probe", "curvature", "inversion")

_MAX_INVERSIONS = 8
_MAX_BATCHES = 4


Evaluate = Callable[[str, Array, Need], Point]
"""(phase, θ, need) → `Objective.evaluate`, on a window of time if the phase is `WINDOW`."""


@dataclass(frozen=True)
class Mode:
    """θ, its posterior covariance, and the Newton step left, in sd.

    `noise` is the Monte Carlo error of θ in sd, and `curvature` says how the covariance was found.
    """

    theta: Array
    covariance: Array
    converged: bool
    decrement: float
    noise: float
    curvature: str


class Search:
    """The free components of θ, seen as a function to climb."""

    def __init__(self, evaluate: Evaluate, start: Array, free: Array) -> None:
        self._evaluate, self._start, self.free = evaluate, start, free
        self._block = np.ix_(free, free)

    def theta(self, x: Array) -> Array:
        theta = self._start.copy()
        theta[self.free] = x
        return theta

    def point(self, phase: str, x: Array, need: Need) -> Point:
        """The objective at `x`, restricted to the free components."""
        point = self._evaluate(phase, self.theta(x), need)
        information = None if point.information is None else point.information[self._block]
        gradients = point.gradient[self.free], point.steady[self.free]
        return Point(x, *gradients, point.noise[self._block], information)

    def slope(self, phase: str) -> Slope:
        def slope(x: Array, tolerance: float) -> tuple[Array, Array]:
            point = self.point(phase, x, Need(tolerance, curvature=True))
            assert point.information is not None
            return point.gradient, point.information

        return slope

    def mode(self, point: Point, curvature: Array, converged: bool, differenced: bool) -> Mode:
        covariance = np.zeros((len(self.free),) * 2)
        covariance[self._block] = inverse = np.linalg.inv(curvature)
        return Mode(
            self.theta(point.theta),
            covariance,
            converged,
            decrement(point.gradient, curvature),
            float(np.sqrt(np.sum(inverse * point.noise))),
            "differences" if differenced else "information",
        )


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


def find_mode(
    evaluate: Evaluate,
    start: Array,
    free: Array,
    tolerance: float,
    max_steps: int,
    strategy: Strategy,
) -> Mode:
    """Climb until the inverted gradient leaves a Newton step below `tolerance` posterior sd."""
    search, x, distance = Search(evaluate, start, free), start[free], np.inf
    if strategy.window:
        x, distance = climb(search.slope(WINDOW), x, 1.0, max_steps).x, 50.0
    goal = max(tolerance, 0.1)
    summit = climb(search.slope(PROBE), x, goal, max_steps, distance=distance)
    if summit.decrement >= goal or not strategy.probes:
        point = Point(summit.x, summit.gradient, summit.gradient, np.zeros_like(summit.curvature))
        return search.mode(point, summit.curvature, summit.decrement < goal, False)

    def nearby(x: Array, within: float) -> Array:
        return search.point(CURVATURE, x, Need(within, strategy.exact)).gradient

    groups = [(mask[free], count) for mask, count in strategy.differenced]
    axes = weakest_axes(summit.curvature, groups)
    differenced = differenced_curvature(nearby, summit.x, summit.curvature, axes)
    curvature = summit.curvature if differenced is None else differenced
    aim = strategy.costly and not strategy.exact
    gradient = _steadier(search, summit.x, curvature, tolerance) if aim else summit.gradient
    x = summit.x + np.clip(np.linalg.solve(curvature, gradient), -0.1, 0.1)
    for _ in range(_MAX_INVERSIONS):
        point = search.point(INVERSION, x, Need(tolerance / 5, invert=True))
        if converged := decrement(point.gradient, curvature) < tolerance:
            break
        x = _follow(search, point, curvature, tolerance / 3, max_steps).x
    return search.mode(point, curvature, converged, differenced is not None)


def _steadier(search: Search, x: Array, curvature: Array, tolerance: float) -> Array:
    """The gradient from enough fresh probes that one inversion will probably confirm its step."""
    points: list[Point] = []
    for batch in range(1, _MAX_BATCHES + 1):
        points.append(search.point(PROBE, x, Need(tolerance / 2, batch=batch)))
        spread = np.mean([np.trace(np.linalg.solve(curvature, point.noise)) for point in points])
        enough, hopeless = (
            spread / batch < (0.4 * tolerance) ** 2,
            spread / _MAX_BATCHES > tolerance**2,
        )
        if enough or hopeless:
            break
    return np.mean([point.gradient for point in points], axis=0)


def _follow(search: Search, point: Point, curvature: Array, goal: float, steps: int) -> Summit:
    """Climb on probes, corrected by their error at `point`, which hardly changes nearby."""

    def probe(x: Array) -> Array:
        return search.point(PROBE, x, Need(goal / 2)).gradient

    offset = point.gradient - probe(point.theta)
    first = point.gradient, curvature
    return climb(lambda x, _: (probe(x) + offset, curvature), point.theta, goal, steps, first)
