"""What the lasting terms share. Each is v(place) times its factors, for all time."""

import re
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from parsinv.base.arrays import Array, Sparse
from parsinv.model.parameters import Default, Parameter
from parsinv.model.products import factors_of
from parsinv.model.terms.base import Term

if TYPE_CHECKING:
    from parsinv.model.meshes.mesh import Mesh


@dataclass(frozen=True)
class Prior:
    """For one v: the term's `operators`, their `traces` against the prior's covariance, a
    `root` R of the precision R Rᵀ, and the precision's `log_determinant`. `solve` multiplies a
    stack by the covariance.
    """

    operators: tuple[Sparse, ...]
    traces: Array
    root: Sparse
    log_determinant: float
    solve: Callable[[Array], Array]


def independent(log_sd: float, size: int) -> Prior:
    import scipy.sparse as sp

    root = sp.eye_array(size, format="csr") / np.exp(log_sd)
    return Prior(
        (root @ root,),
        np.array([float(size)]),
        root,
        -2 * size * log_sd,
        partial(np.multiply, np.exp(2 * log_sd)),
    )


def stem_of(name: str) -> str:
    """As the start of a parameter's name."""
    return re.sub(r"\W+", "_", name).strip("_")


@dataclass(frozen=True)
class Lasting(Term):
    """`factors` name covariates of time and of place. v has a value for each site if `on_sites`,
    and else for each node of the mesh.
    """

    factors: tuple[str, ...] = ()

    kind: ClassVar[str]
    on_sites: ClassVar[bool]

    @classmethod
    def parse(cls, name: str) -> Self | None:
        kind, *factors = factors_of(name)
        return cls(tuple(factors)) if kind == cls.kind and all(factors) else None

    @classmethod
    def may_declare(cls, parameter: str) -> bool:
        return parameter.startswith(f"{cls.kind}_")

    @property
    def name(self) -> str:
        return ":".join([self.kind, *self.factors])

    @property
    def stem(self) -> str:
        """The start of its parameters' names."""
        return stem_of(self.name)

    @property
    def sd(self) -> Parameter:
        """Its first parameter. Per unit of the factors, so its defaults allow for their size."""
        return Parameter(
            name=f"{self.stem}_sd",
            meaning=f"sd of the term {self.name}",
            symbol=f"{self.stem}_sd",
            dimension="value",
            power=1,
            limit=Default(3, "sd", per=self.name),
            limit_in_words="3 times the residuals' sd, over the factors' size",
            start=Default(1 / (4 if self.on_sites else 2), "sd", per=self.name),
            per=self.factors,
        )

    @abstractmethod
    def prior(self, theta: Array, mesh: "Mesh", sites: int) -> Prior:
        """At its share of θ."""
