"""`s(depth)`: a penalised cubic spline (O'Sullivan 1986), written as independent random effects.

B-splines, on knots at quantiles of the distinct values, have a penalty on the integral of their
squared second derivative. What it leaves free is a line, which becomes a fixed effect. The rest is
whitened, rid of its own line over the data, and scaled so that the term's sd is the curve's root
mean square (Sørbye and Rue 2014).
"""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.formula.bases import Basis, Polynomial, even_knots
from parsinv.model.formula.expressions import FormulaError, Variable
from parsinv.model.terms.effects import EffectTerm

FEWEST_SPLINES = 4
"""One cubic piece."""

USUAL_SPLINES = 10
"""As in mgcv."""


@dataclass(frozen=True)
class Smooth(EffectTerm):
    """Of up to `splines` B-splines. A `cyclic` one repeats after its `period`, or else after the
    span of the data. Under a factor `by`, each level has its own curve, and all have one sd.
    """

    argument: Variable
    splines: int = USUAL_SPLINES
    cyclic: bool = False
    period: float | None = None

    @property
    def name(self) -> str:
        return f"s({self.argument.name}{f', by={self.by.name}' if self.by else ''})"

    @property
    def line(self) -> Polynomial:
        """What the penalty leaves free, unless it is cyclic."""
        return Polynomial(f"linear({self.argument.name})", self.argument, 1, "own")

    @property
    def fixed(self) -> list[tuple[str, ...]]:
        by = (self.by.name,) if self.by else ()
        return [by] * bool(by) + [(self.line.name, *by)] * (not self.cyclic)

    def basis(self, x: Array, counts: Array, knots: Array) -> Basis:
        if len(x) < FEWEST_SPLINES:
            name = self.argument.name
            raise FormulaError(
                f"s({name}",
                f"{name} has only {len(x)} different value{'s' * (len(x) > 1)}, and a smooth needs "
                f"{FEWEST_SPLINES}. Use {name} itself, or factor({name}).",
            )
        splines = self._splines(x, min(self.splines, len(x)))
        rank = splines.coefficients.shape[1] - (1 if self.cyclic else 2)
        _, values, vectors = np.linalg.svd(splines.roughness())
        white = splines.times(vectors[:rank].T / values[:rank]).centred(x, counts, not self.cyclic)
        return white.times(np.eye(rank) / np.sqrt(counts @ (white(x) ** 2).sum(1) / counts.sum()))

    def _splines(self, x: Array, size: int) -> Basis:
        name, unit = self.argument.name, np.eye(size)
        if not self.cyclic:
            knots = np.pad(np.quantile(x, np.linspace(0, 1, size - 2)), 3, "edge")
            return Basis(name, knots, 3, unit, "line")
        low, high = (0, self.period) if self.period else (x[0], x[-1])
        knots = even_knots(low, high, size, 3)
        return Basis(name, knots, 3, unit[np.arange(size + 3) % size], "cycle")
