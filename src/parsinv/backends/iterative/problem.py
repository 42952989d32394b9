"""A rank's share of the inference problem: the observations, reduced to sums on the mesh."""

from dataclasses import dataclass, replace

from parsinv.backends.iterative.lasting.problem import LastingProblem, reduce_lasting
from parsinv.backends.iterative.reduction import reduce
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.linalg.operators.kronecker import DataBlocks, KroneckerSum
from parsinv.linalg.parallel import Team
from parsinv.linalg.rows import Rows
from parsinv.model.model import Model
from parsinv.model.precision import SpaceTimeModel


@dataclass(frozen=True)
class Problem:
    """With Z = (least-squares residual, covariates in the regression's basis):
    `loads` is AᵀZ on this rank's steps, and `gram` is ZᵀZ over all `count` observations.
    The effects' prior has the mean `effect_mean` in the same basis.
    With `lasting` terms, the loads are joint vectors of the field and of them. If the observations
    have weights, all sums are weighted, and `unevenness` is the sd of the weights' logarithms.
    """

    source: Source
    field: SpaceTimeModel
    rows: Rows
    data: DataBlocks
    loads: Array
    gram: Array
    count: int
    effect_mean: Array
    lasting: LastingProblem | None
    unevenness: float = 0.0

    @property
    def model(self) -> Model:
        return self.source.model

    def without_values(self) -> "Problem":
        """The same precision, with a mean of zero."""
        loads, gram = self.loads.copy(), self.gram.copy()
        loads[0] = gram[0] = gram[:, 0] = 0
        return replace(self, loads=loads, gram=gram, effect_mean=0 * self.effect_mean)

    def on_field(self, vectors: Array) -> Array:
        """The field's part of a stack of vectors, (count, time, node)."""
        return self.lasting.coupling.field(vectors) if self.lasting else vectors

    @property
    def unknowns(self) -> int:
        return self.field.steps * len(self.field.mesh.nodes)

    def field_operators(self, theta: Array) -> tuple[KroneckerSum, ...]:
        return self.field.operators(self.model.share(self.model.field, theta))


def load_problem(source: Source, team: Team) -> Problem:
    """Read the observations that touch this rank's steps."""
    field = source.field
    rows = source.rows(team)
    sums = reduce(source, source.regression.mixing, rows, field.bandwidth)
    loads, lasting = sums.loads, None
    if source.components and (unknowns := source.unknowns):
        lasting, more = reduce_lasting(source, source.components, unknowns, source.regression, rows)
        loads = lasting.coupling.join(loads, more)
    return Problem(
        source,
        field,
        rows,
        sums.data,
        loads,
        sums.gram,
        sums.count,
        source.effect_mean,
        lasting,
    )
