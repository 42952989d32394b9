"""The mode of π(θ | y) where its value is known."""

from functools import partial

import numpy as np

from parsinv.base.arrays import Array
from parsinv.errors import NumericalError
from parsinv.inference.curvature import differenced_curvature, is_definite
from parsinv.inference.evaluation import Need
from parsinv.inference.landscape import FACTOR, Landscape, Mode
from parsinv.inference.newton import Ending, Foothold, Summit, climb, gain

_ROUNDS = 4
_AIM = 0.02
"""Steps are cheap, and a flat posterior is far from quadratic, so they go on to this many sd."""

_DIFFERENCE_SDS = 0.1
_SAME_CURVATURE_SDS = 0.2


def find_exact_mode(land: Landscape, tolerance: float, max_steps: int) -> Mode:
    """Climb on the average information, and check the top by the Hessian. A saddle is left along
    its rising direction. Where rounding stops the steps, they need only have met `tolerance`.
    """
    goal = min(tolerance, _AIM)
    summit = climb(land.slope(FACTOR), land.origin, land.box, goal, max_steps)
    for _ in range(_ROUNDS):
        rest, at, guess = land.settled(summit.at, summit.curvature)
        if summit.ending == "steps" or not rest.free.any():
            break
        try:
            hessian = _hessian(rest, at, guess)
        except NumericalError:
            break
        if not is_definite(hessian):
            if (higher := _beside_saddle(rest, at, hessian)) is None:
                break
            start = rest.theta(higher)[land.free]
            summit = climb(land.slope(FACTOR), start, land.box, goal, max_steps)
            continue
        slope = partial(_with_guess, rest, hessian)
        last = climb(slope, at._replace(guess=hessian), rest.box, tolerance, max_steps)
        moved = last.at.x - at.x
        if moved @ hessian @ moved < _SAME_CURVATURE_SDS**2:
            return rest.mode(last.at, hessian, _ending(last, tolerance), differenced=True)
        start = rest.theta(last.at.x)[land.free]
        summit = climb(land.slope(FACTOR), start, land.box, goal, max_steps)
    return land.mode(summit.at, summit.curvature, _ending(summit, tolerance))


def _ending(summit: Summit, tolerance: float) -> Ending:
    return "top" if summit.decrement < tolerance else summit.ending


def _with_guess(land: Landscape, guess: Array, x: Array, tolerance: float) -> Foothold:
    point = land.point(FACTOR, x, Need(tolerance))
    return Foothold(x, point.gradient, guess, point.value)


def _hessian(land: Landscape, at: Foothold, guess: Array) -> Array:
    def gradient(x: Array, tolerance: float) -> Array:
        return at.gradient if x is at.x else land.point(FACTOR, x, Need(tolerance)).gradient

    return differenced_curvature(gradient, at.x, guess, np.linalg.eigh(guess)[1], _DIFFERENCE_SDS)


def _beside_saddle(land: Landscape, at: Foothold, hessian: Array) -> Array | None:
    """A higher point along the direction in which the objective curves up, if there is one."""
    direction = np.linalg.eigh(hessian)[1][:, 0]
    direction *= np.copysign(1, direction @ at.gradient)
    for length in (0.5, -0.5, 0.1):
        x = land.box.clip(at.x + length * direction)
        try:
            if gain(at, _with_guess(land, at.guess, x, 0.0)) > 0:
                return x
        except NumericalError:
            continue
    return None
