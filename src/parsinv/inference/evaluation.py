"""What an optimiser asks of an objective, and what it gets."""

from dataclasses import dataclass

from parsinv.base.arrays import Array


@dataclass(frozen=True)
class Point:
    """The gradient at θ, with what else was asked for.

    `information` approximates minus the Hessian. `steady` is the gradient without its sampled
    terms, and `noise` the covariance of its Monte Carlo error. `value` is log π(θ | y) up to a
    constant, where a factorisation gives it. `products` counts those with a precision in solves.
    """

    theta: Array
    gradient: Array
    steady: Array
    noise: Array
    information: Array | None = None
    value: float | None = None
    products: int = 0


@dataclass(frozen=True)
class Need:
    """What an evaluation is for: the gradient to about `tolerance` posterior sd of θ.

    Its traces come from a selected inverse if `invert`, and else from probes: the standing ones,
    or the fresh `batch` of that number. `curvature` asks for the information too.
    """

    tolerance: float
    invert: bool = False
    curvature: bool = False
    batch: int = 0
