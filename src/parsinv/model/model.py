"""A model: terms and a likelihood, which share θ among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parsinv.base.arrays import Array
from parsinv.errors import InputError
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.likelihoods.base import Likelihood
from parsinv.model.parameters import Parameter, Parameters
from parsinv.model.terms import lasting_term
from parsinv.model.terms.base import Term
from parsinv.model.terms.effects import EffectTerm, FixedEffects
from parsinv.model.terms.field import Field
from parsinv.model.terms.lasting import Lasting
from parsinv.model.terms.surface import Surface


@dataclass(frozen=True)
class Model:
    """θ holds the field's parameters, then the likelihood's, then those of the other terms.

    Terms that declare the same parameter share it.
    """

    field: Field = Field()  # noqa: RUF009 - it is frozen
    likelihood: Likelihood = LIKELIHOODS["gaussian"]
    lasting: tuple[Lasting, ...] = ()
    effect_terms: tuple[EffectTerm, ...] = ()

    @classmethod
    def named(
        cls,
        kind: str,
        terms: Sequence[str] = (),
        family: str = "gaussian",
        share_range: bool = False,
        anisotropic: bool = False,
    ) -> "Model":
        """From the field's digits and the names of lasting terms and family, as in a study."""
        lasting = (
            replace(term, shares_range=share_range and term.shorter == 1, anisotropic=anisotropic)
            if isinstance(term, Surface)
            else term
            for term in map(lasting_term, terms)
        )
        return cls(Field(kind, anisotropic), LIKELIHOODS[family], tuple(lasting))

    @property
    def factored(self) -> bool:
        """Whether only a sparse factor can fit it. The solves build on an isotropic field."""
        return self.field.absent or self.field.anisotropic

    @property
    def gaussian(self) -> bool:
        """Whether the posterior is Gaussian given θ, and so needs no Laplace approximation."""
        return self.likelihood.name == "gaussian"

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.field, *self.lasting, *self.effect_terms, FixedEffects()

    @cached_property
    def parameters(self) -> Parameters:
        parts: tuple[Term | Likelihood, ...] = (self.field, self.likelihood, *self.terms[1:])
        by_name: dict[str, Parameter] = {}
        for parameter in (parameter for part in parts for parameter in part.parameters):
            if (
                other := by_name.setdefault(parameter.name, parameter)
            ).meaning != parameter.meaning:
                raise InputError(
                    f"model.terms: the {other.meaning} and the {parameter.meaning} would both be "
                    f"called {parameter.name}. Rename one of their columns."
                )
        return Parameters(tuple(by_name.values()))

    def places(self, part: Term | Likelihood) -> list[int]:
        """Where its parameters are in θ."""
        return [self.parameters.names.index(parameter.name) for parameter in part.parameters]

    def share(self, part: Term | Likelihood, theta: Array) -> Array:
        return theta[self.places(part)]

    def noise_precision(self, theta: Array) -> float:
        """τ. Under other families, each observation brings a weight of its own."""
        return float(np.exp(self.noise_slopes @ theta))

    def observation_sd(self, theta: Array, sd: Array | float) -> Array:
        """Of a new observation whose signal has this `sd`, for a family without a link."""
        own = self.share(self.likelihood, theta)
        return np.sqrt(np.square(sd) + self.likelihood.variance(own, np.zeros(()), np.ones(())))

    @cached_property
    def derivatives(self) -> Array:
        """(parameter, operator): the prior precision's derivatives, from all terms' operators."""
        blocks = []
        for term in self.terms:
            blocks.append(np.zeros((len(self.parameters), term.derivatives.shape[1])))
            blocks[-1][self.places(term)] = term.derivatives
        return np.hstack(blocks)

    @cached_property
    def precisions(self) -> Array:
        """1 for the operators that are precisions, and 0 for the rest."""
        return np.concatenate([np.arange(t.derivatives.shape[1]) == 0 for t in self.terms]) * 1.0

    @cached_property
    def on_field(self) -> Array:
        """Which parameters bear on the field's precision given all other unknowns."""
        own = [*self.places(self.field), *self.places(self.likelihood)]
        return np.isin(np.arange(len(self.parameters)), own) | (not self.gaussian)

    @cached_property
    def noise_slopes(self) -> Array:
        """The derivatives of log τ by θ."""
        slopes = np.zeros(len(self.parameters))
        slopes[self.places(self.likelihood)] = self.gaussian
        return slopes
