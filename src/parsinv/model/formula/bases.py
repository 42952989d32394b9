"""Bases that are fitted to the data's values, and then serve for any others."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.formula.expressions import FormulaError, Variable

MODEL_TIME = "(time)"
"""The argument of a basis in time. No column can take its place, as one called `time` could."""


@dataclass(frozen=True)
class Basis:
    """Functions of the `argument`: B-splines times `coefficients`, which is (spline, function).

    Beyond the `knots` they go on as a polynomial, as a line or as a cycle.
    """

    argument: str
    knots: Array
    degree: int
    coefficients: Array
    beyond: Literal["polynomial", "line", "cycle"]

    @property
    def ends(self) -> tuple[float, float]:
        return float(self.knots[self.degree]), float(self.knots[-1 - self.degree])

    def _spline(self) -> Any:
        from scipy.interpolate import BSpline

        beyond = "periodic" if self.beyond == "cycle" else True
        return BSpline(self.knots, self.coefficients, self.degree, beyond)

    def roughness(self) -> Array:
        """R, with the integrals of the second derivatives' products in RᵀR. For cubics, Gauss's
        rule of two points is exact.
        """
        ends = self.knots[self.degree : -self.degree]
        halves = np.diff(ends)[:, None] / 2
        points = ends[:-1, None] + halves * (1 + np.array([-1, 1]) / np.sqrt(3))
        return np.vstack(np.sqrt(halves)[..., None] * self._spline()(points, 2))

    def __call__(self, x: Array) -> Array:
        """(…, function)."""
        spline = self._spline()
        inner = np.clip(x, *self.ends) if self.beyond == "line" else x
        outside = (x - inner)[..., None]
        return spline(inner) + (outside * spline(inner, 1) if np.any(abs(outside) > 0) else 0)

    def centred(self, x: Array, counts: Array, level: bool = False) -> "Basis":
        """With the mean zero over values `x` that occur so often; if `level`, without a slope too.

        B-splines sum to 1, and to x if they are weighted by the means of their inner knots.
        """
        inner = np.convolve(self.knots[1:-1], np.ones(self.degree) / self.degree, "valid")
        lines = np.vander((inner - inner.mean()) / np.ptp(inner), 1 + level)
        weights = np.sqrt(counts)[:, None]
        shares = np.linalg.lstsq(weights * replace(self, coefficients=lines)(x), weights * self(x))
        return replace(self, coefficients=self.coefficients - lines @ shares[0])

    def times(self, matrix: Array) -> "Basis":
        return replace(self, coefficients=self.coefficients @ matrix)


def even_knots(low: float, high: float, pieces: int, degree: int) -> Array:
    knots = low + (high - low) * np.arange(-degree, pieces + degree + 1) / pieces
    knots[-1 - degree] = high
    return knots


def labels(name: str, count: int) -> list[str]:
    """Those of a basis' functions."""
    return [name] if count == 1 else [f"{name}[{k}]" for k in range(1, count + 1)]


class Expansion(Protocol):
    """What makes a `Basis`."""

    @property
    def name(self) -> str: ...
    @property
    def argument(self) -> Variable: ...

    def basis(self, x: Array, counts: Array, knots: Array) -> Basis:
        """For the argument's distinct values, rising, that occur so often; and the time's knots."""


@dataclass(frozen=True)
class Polynomial:
    """Orthogonal over the data, and to a constant. Its `unit` is the norm as in R's `poly`, the sd
    as in `scale`, or the argument's own.
    """

    name: str
    argument: Variable
    degree: int
    unit: Literal["norm", "sd", "own"] = "norm"

    def basis(self, x: Array, counts: Array, knots: Array) -> Basis:
        if len(x) <= self.degree:
            raise FormulaError(self.name, f"{self.argument.name} has too few values: {len(x)}.")
        ends, size = np.repeat(x[[0, -1]], self.degree + 1), self.degree + 1
        splines = Basis(self.argument.name, ends, self.degree, np.eye(size), "polynomial")
        at = np.linspace(x[0], x[-1], size)
        powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, size), self.degree)
        graded = splines.times(np.linalg.solve(splines(at), powers))
        triangle: Any = np.linalg.qr(np.sqrt(counts)[:, None] * graded(x), "r")
        own = abs(triangle[1, 1]) * (x[-1] - x[0]) / 2
        unit = {"norm": 1.0, "sd": np.sqrt(counts.sum() - 1), "own": own}[self.unit]
        return graded.times(unit * (np.linalg.inv(triangle) * np.sign(triangle.diagonal()))[:, 1:])
