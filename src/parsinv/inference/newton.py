"""Bounded quasi-Newton steps on a function of which only the gradient is known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.errors import NumericalError

Slope = Callable[[Array, float], tuple[Array, Array]]
"""(x, tolerance in sd) → the gradient and a positive definite guess at minus the Hessian."""

_SECANT_PAIRS = 3
_MAX_RADIUS = 2.0


@dataclass(frozen=True)
class Summit:
    """Where a climb ended. `decrement` is the Newton step left, in sd."""

    x: Array
    gradient: Array
    curvature: Array
    decrement: float


def decrement(gradient: Array, curvature: Array) -> float:
    return float(np.sqrt(gradient @ np.linalg.solve(curvature, gradient)))


def bounded_step(gradient: Array, curvature: Array, radius: float) -> Array:
    """The Newton step, damped as by Levenberg until its length is at most `radius`."""
    values, vectors = np.linalg.eigh(curvature)
    along, damping = vectors.T @ gradient, 0.0
    while np.linalg.norm(along / (values + damping)) > radius:
        damping = max(1.2 * damping, 0.05 * abs(values[0]), 1e-12)
    return vectors @ (along / (values + damping))


def _corrected(guess: Array, pairs: list[tuple[Array, Array]]) -> Array:
    """BFGS updates of `guess` with the curvature that the guesses missed along recent steps."""
    curvature = guess
    for step, missed in pairs[-_SECANT_PAIRS:]:
        image, target = curvature @ step, guess @ step + missed
        before, after = step @ image, step @ target
        if after < 0.2 * before:  # Powell's damping keeps the update positive definite.
            share = 0.8 * before / (before - after)
            target = share * target + (1 - share) * image
        curvature = curvature - np.outer(image, image) / before
        curvature = curvature + np.outer(target, target) / (step @ target)
    return curvature


def climb(
    slope: Slope,
    x: Array,
    goal: float,
    steps: int,
    first: tuple[Array, Array] | None = None,
    distance: float = np.inf,
) -> Summit:
    """Step until the decrement is below `goal`. `first` is the slope at `x`, if it is known.

    Far from the top the gradient is needed only roughly; `distance` is a guess at how far, in sd.
    """

    def tolerance(left: float) -> float:
        return float(np.clip(0.02 * left, goal / 2, 3.0))

    gradient, guess = first or slope(x, tolerance(distance))
    pairs: list[tuple[Array, Array]] = []
    radius = 1.0
    for taken in range(steps + 1):
        curvature = _corrected(guess, pairs)
        left = decrement(gradient, curvature)
        if left < goal or taken == steps or radius < 1e-9:
            break
        step = bounded_step(gradient, curvature, radius)
        length = float(np.linalg.norm(step))
        try:
            new_gradient, new_guess = slope(x + step, tolerance(left))
        except NumericalError:
            radius = length / 4
            continue
        pairs.append((step, gradient - new_gradient - (guess + new_guess) @ step / 2))
        gained = (gradient + new_gradient) @ step / 2
        predicted = gradient @ step - step @ curvature @ step / 2
        if gained < 0.25 * predicted:
            radius = length / 2
        else:
            radius = min(max(radius, 1.5 * length), _MAX_RADIUS)
        if gained > 0 or decrement(new_gradient, curvature) < left:
            x, gradient, guess = x + step, new_gradient, new_guess
    return Summit(x, gradient, curvature, left)


def weakest_axes(guess: Array, groups: Sequence[tuple[Array, int]]) -> Array:
    """As columns: for each mask on the components, that many of its block's flattest axes."""
    identity = np.eye(len(guess))
    return np.hstack(
        [identity[:, m] @ np.linalg.eigh(guess[np.ix_(m, m)])[1][:, :count] for m, count in groups]
    )


def differenced_curvature(
    gradient_at: Callable[[Array, float], Array], x: Array, guess: Array, axes: Array
) -> Array | None:
    """Minus the Hessian, by differences along orthonormal `axes`; None if it is indefinite.

    Among the directions at right angles to them, it stays `guess`.
    """
    values = np.einsum("ia,ij,ja->a", axes, guess, axes)
    axes, values = axes[:, np.argsort(values)], np.sort(values)
    lengths = np.minimum(0.5 / np.sqrt(values), 0.05)
    tolerance = max(0.03 * float((lengths * np.sqrt(values)).min()), 1e-4)
    centre = gradient_at(x, tolerance)
    changes = [centre - gradient_at(x + step, tolerance) for step in (axes * lengths).T]
    images = np.array(changes).T / lengths
    # Of the two estimates of a cross term, the one from the shorter, stiffer step is the better.
    rotated = np.triu(axes.T @ images) + np.triu(axes.T @ images, 1).T
    rest = np.eye(len(x)) - axes @ axes.T
    across = rest @ images @ axes.T
    curvature = axes @ rotated @ axes.T + across + across.T + rest @ guess @ rest
    return curvature if np.linalg.eigvalsh(curvature)[0] > 0 else None
