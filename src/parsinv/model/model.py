"""A model: terms and a likelihood, which share θ among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.likelihoods.base import Likelihood
from parsinv.model.parameters import Parameters
from parsinv.model.terms import lasting_term
from parsinv.model.terms.base import Term
from parsinv.model.terms.field import Field
from parsinv.model.terms.lasting import Lasting


@dataclass(frozen=True)
class Model:
    """θ holds the field's parameters, then the likelihood's, then those of the `lasting` terms.

    Terms that declare the same name share that parameter.
    """

    field: Field = Field()  # noqa: RUF009 - it is frozen
    likelihood: Likelihood = LIKELIHOODS["gaussian"]
    lasting: tuple[Lasting, ...] = ()

    @classmethod
    def named(cls, kind: str, terms: Sequence[str] = ()) -> "Model":
        """From the field's digits and the lasting terms' names, as a study gives them."""
        return cls(Field(kind), lasting=tuple(map(lasting_term, terms)))

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.field, *self.lasting

    @cached_property
    def parameters(self) -> Parameters:
        parts: tuple[Term | Likelihood, ...] = (self.field, self.likelihood, *self.lasting)
        by_name = {parameter.name: parameter for part in parts for parameter in part.parameters}
        return Parameters(tuple(by_name.values()))

    def places(self, part: Term | Likelihood) -> list[int]:
        """Where its parameters are in θ."""
        return [self.parameters.names.index(parameter.name) for parameter in part.parameters]

    def share(self, part: Term | Likelihood, theta: Array) -> Array:
        return theta[self.places(part)]

    def noise_precision(self, theta: Array) -> float:
        return self.likelihood.precision(self.share(self.likelihood, theta))

    def observation_sd(self, theta: Array, sd: Array | float) -> Array:
        return self.likelihood.observation_sd(self.share(self.likelihood, theta), sd)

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
        return np.concatenate([np.eye(term.derivatives.shape[1])[0] for term in self.terms])

    @cached_property
    def noise_slopes(self) -> Array:
        """The derivatives of log τ by θ."""
        slopes = np.zeros(len(self.parameters))
        slopes[self.places(self.likelihood)] = self.likelihood.slopes
        return slopes
