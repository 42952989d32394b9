"""A rank's share of the inference problem: the observations, reduced to sums on the mesh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.components import Components
from parsinv.inference.batches import Reader
from parsinv.inference.lasting.problem import LastingProblem, reduce_lasting
from parsinv.inference.reduction import reduce
from parsinv.inference.regression import Regression
from parsinv.linalg.operators.kronecker import DataBlocks, KroneckerSum
from parsinv.linalg.parallel import Team
from parsinv.linalg.rows import Rows
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import Interpolation, TimeMesh
from parsinv.model.model import Model
from parsinv.model.parameters import Scales
from parsinv.model.precision import SpaceTimeModel
from parsinv.model.priors import Priors
from parsinv.model.terms.unknowns import Unknowns

_VAGUE = 1000.0
"""By default, each effect's prior sd is this many times the size of the response."""


@dataclass(frozen=True)
class Problem:
    """With Z = (least-squares residual, covariates in the regression's basis):
    `loads` is AᵀZ on this rank's steps, and `gram` is ZᵀZ over all `count` observations.
    The effects' prior, `effect_mean` and `effect_precision`, is in the same basis.
    With `lasting` terms, the loads are joint vectors of the field and of them. If the observations
    have weights, all sums are weighted, and `unevenness` is the sd of the weights' logarithms.
    """

    model: Model
    field: SpaceTimeModel
    rows: Rows
    data: DataBlocks
    loads: Array
    gram: Array
    count: int
    effect_mean: Array
    effect_precision: Array
    priors: Priors
    lasting: LastingProblem | None
    unevenness: float = 0.0

    def on_field(self, vectors: Array) -> Array:
        """The field's part of a stack of vectors, (count, time, node)."""
        return self.lasting.coupling.field(vectors) if self.lasting else vectors

    @property
    def unknowns(self) -> int:
        return self.field.steps * len(self.field.mesh.nodes)

    def field_operators(self, theta: Array) -> tuple[KroneckerSum, ...]:
        return self.field.operators(self.model.share(self.model.field, theta))


@dataclass(frozen=True)
class Source:
    """Everything that defines the problem. Observations are read only on demand."""

    model: Model
    mesh: Mesh
    time_mesh: TimeMesh
    times: Array
    faces: Array
    sites: Interpolation
    read: Reader
    regression: Regression
    effect_precision: float | None
    scales: Scales
    priors: Priors
    components: Components | None

    def window(self, start: int, stop: int) -> "Source":
        """The same problem on the knots from `start` up to `stop` alone."""
        first = float(self.time_mesh.knots[start])
        return replace(self, time_mesh=replace(self.time_mesh, start=first, count=stop - start))

    @cached_property
    def count(self) -> int:
        """Of the observations. It reads them all."""
        return sum(len(batch.value) for batch in self.read.batches())

    @property
    def field(self) -> SpaceTimeModel:
        knots = self.time_mesh
        return self.model.field.on(self.mesh, knots.count, knots.step)

    @property
    def unknowns(self) -> Unknowns | None:
        """Those of the lasting terms."""
        found = self.components
        return Unknowns(self.model, found.term, self.mesh, len(self.faces)) if found else None

    def rows(self, team: Team) -> Rows:
        return Rows.even(team, self.time_mesh.count, self.field.bandwidth)

    def load(self, team: Team) -> Problem:
        """Read the observations that touch this rank's steps."""
        field = self.field
        rows = self.rows(team)
        sums = reduce(self, self.regression.mixing, rows, field.bandwidth)
        loads, lasting = sums.loads, None
        if self.components and (unknowns := self.unknowns):
            mixing = self.regression.mixing
            lasting, more = reduce_lasting(self, self.components, unknowns, mixing, rows)
            loads = lasting.coupling.join(loads, more)
        return Problem(
            self.model,
            field,
            rows,
            sums.data,
            loads,
            sums.gram,
            sums.count,
            *self.effect_prior(),
            self.priors,
            lasting,
        )

    def effect_prior(self) -> tuple[Array, Array]:
        """The mean and the precision, about least squares and in its basis."""
        basis = self.regression.basis
        mean = -np.linalg.solve(basis, self.regression.effects)
        if self.effect_precision is not None:
            return mean, self.effect_precision * basis.T @ basis
        return mean, np.eye(len(basis)) / (_VAGUE * self.regression.response_rms) ** 2
