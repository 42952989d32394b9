"""The joint precision of the field and the lasting unknowns."""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.lasting.coupling import Coupling
from parsinv.linalg.operators.kronecker import KroneckerSum, SpaceTimeMatrix
from parsinv.linalg.rows import Rows


@dataclass(frozen=True)
class JointPrior:
    """blockdiag(`field`, `lasting`)."""

    coupling: Coupling
    field: KroneckerSum
    lasting: Sparse

    def apply(self, rows: Rows, x: Array) -> Array:
        coupling, out = self.coupling, np.empty(x.shape)
        self.field.apply(rows, coupling.field(x), coupling.field(out))
        return coupling.with_lasting(out, (self.lasting @ coupling.lasting(x).T).T)


@dataclass(frozen=True)
class JointMatrix:
    """`field` is its block of u, and `lasting` the prior precision of v."""

    field: SpaceTimeMatrix
    coupling: Coupling
    lasting: Sparse

    @property
    def rows(self) -> Rows:
        return self.field.rows

    @property
    def precision(self) -> float:
        return self.field.precision

    @property
    def prior(self) -> JointPrior:
        return JointPrior(self.coupling, self.field.prior, self.lasting)

    @property
    def longest(self) -> int:
        return self.field.longest + self.coupling.size

    @property
    def shape(self) -> tuple[int, ...]:
        own = int(np.prod(self.field.shape))
        return (own if self.rows.team.rank else own + self.coupling.size,)

    def apply(self, x: Array) -> Array:
        coupling = self.coupling
        u, v, out = coupling.field(x), coupling.lasting(x), np.empty(x.shape)
        on_field = self.field.apply(u, coupling.field(out))
        sums = coupling.cross(u, self.precision * (coupling.design @ v.T).T, on_field)
        on_lasting = self.precision * coupling.onto_lasting(sums)
        on_lasting += (self.lasting @ v.T + self.precision * (coupling.gram @ v.T)).T
        return coupling.with_lasting(out, on_lasting)
