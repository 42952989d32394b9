"""`rw(x)` and `ar1(x)`: an effect of x, or a level, that changes in time about its mean.

It is linear between knots: those of the time mesh, or so many of `most` that span them.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.formula.bases import MODEL_TIME, Basis, even_knots
from parsinv.model.formula.expressions import FormulaError, Variable
from parsinv.model.parameters import Default, Parameter
from parsinv.model.terms.effects import EffectTerm
from parsinv.model.terms.lasting import Prior

USUAL_KNOTS = 50
"""Each costs a solve. These follow a year by the week."""


@dataclass(frozen=True)
class InTime(EffectTerm):
    most: int = USUAL_KNOTS

    kind: ClassVar[str]
    argument = Variable(MODEL_TIME)

    @property
    def name(self) -> str:
        return f"{self.kind}({self.by.name if self.by else 1})"

    @property
    def stem(self) -> str:
        return super().stem if self.by else self.kind

    @property
    def fixed(self) -> list[tuple[str, ...]]:
        return [(self.by.name,)] if self.by else []

    def basis(self, x: Array, counts: Array, knots: Array) -> Basis:
        if len(x) < 3:
            raise FormulaError(f"{self.kind}(", "this needs values at three times or more.")
        size = min(self.most, len(knots))
        return Basis(
            MODEL_TIME, even_knots(knots[0], knots[-1], size - 1, 1), 1, np.eye(size), "line"
        )


class RandomWalk(InTime):
    """Its effects are the steps, scaled to one unit of time."""

    kind = "rw"

    @property
    def sd(self) -> Parameter:
        return replace(super().sd, meaning=f"sd of the change of {self.name} in one unit of time")

    def basis(self, x: Array, counts: Array, knots: Array) -> Basis:
        hats = super().basis(x, counts, knots)
        size, step = len(hats.coefficients), hats.knots[1] - hats.knots[0]
        return hats.times(np.sqrt(step) * np.tri(size, size - 1, -1)).centred(x, counts)


class Autoregression(InTime):
    """Stationary, with a positive correlation from one knot to the next."""

    kind = "ar1"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The odds of the correlation grow as a range in time does, and have such a prior."""
        correlation = Parameter(
            name=f"{self.stem}_correlation",
            meaning=f"correlation of {self.name} between its knots",
            symbol=f"odds of {self.stem}_correlation",
            dimension="shape",
            power=-0.5,
            limit=Default(0.1),
            limit_in_words="0.1",
            start=Default(0.6),
            most=1.0,
        )
        return self.sd, correlation

    @property
    def derivatives(self) -> Array:
        return np.array([[-2.0, 0], [0, 1]])

    def prior(self, theta: Array, size: int) -> Prior:
        import scipy.sparse as sp

        rho = float(self.parameters[1].natural(theta[1]))
        inner, beside = np.r_[0, np.ones(size - 2), 0], np.eye(size, k=1) + np.eye(size, k=-1)
        scale, slope = np.exp(-2 * theta[0]) / (1 - rho**2), rho * (1 - rho)
        precision = scale * (np.diag(1 + rho**2 * inner) - rho * beside)
        by_rho = scale * (np.diag(2 * rho * inner) - beside) + 2 * rho / (1 - rho**2) * precision
        traces = np.array([size, slope * (size - 1) * 2 * rho / (1 - rho**2)])
        root, operators = np.linalg.cholesky(precision), (precision, slope * by_rho)
        log_determinant = 2 * float(np.log(root.diagonal()).sum())
        return Prior(
            tuple(map(sp.csr_array, operators)),
            traces,
            sp.csr_array(root),
            log_determinant,
            lambda stack: np.linalg.solve(precision, stack.T).T,
        )
