"""Terms whose unknowns are effects: the coefficients of columns of the design."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.formula.expressions import Variable
from parsinv.model.parameters import Default, Parameter
from parsinv.model.terms.base import Term
from parsinv.model.terms.lasting import Prior, independent, stem_of


class FixedEffects:
    """Their prior does not depend on θ."""

    parameters: tuple[Parameter, ...] = ()
    derivatives = np.zeros((0, 1))


@dataclass(frozen=True, kw_only=True)
class EffectTerm(Term):
    """Random effects, whose columns are multiplied `by` any covariate. Each costs a solve, like a
    fixed one, so a term may have some hundreds. By default they are independent, with one sd.
    """

    by: Variable | None = None

    @classmethod
    def may_declare(cls, parameter: str) -> bool:
        return parameter.endswith(("_sd", "_correlation"))

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def stem(self) -> str:
        """The start of its parameters' names."""
        return stem_of(self.name)

    @property
    def fixed(self) -> list[tuple[str, ...]]:
        """The products of covariates that it brings as fixed effects."""
        return []

    @property
    def sd(self) -> Parameter:
        """Its defaults allow for the size of its columns."""
        return Parameter(
            name=f"{self.stem}_sd",
            meaning=f"sd of the term {self.name}",
            symbol=f"{self.stem}_sd",
            dimension="value",
            power=1,
            limit=Default(3, "sd", per=self.name),
            limit_in_words="3 times the residuals' sd, over the columns' size",
            start=Default(1 / 4, "sd", per=self.name),
            per=(self.by.name,) if self.by else (),
        )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (self.sd,)

    @property
    def derivatives(self) -> Array:
        return np.array([[-2.0]])

    def prior(self, theta: Array, size: int) -> Prior:
        """Of its `size` effects, at its share of θ."""
        return independent(theta[0], size)
