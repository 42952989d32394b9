"""The inference problem, as both back ends start from it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.design.batches import Batch, Reader
from parsinv.data.design.components import Components
from parsinv.data.design.regression import Regression
from parsinv.linalg.parallel import Team
from parsinv.linalg.rows import Rows
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import Interpolation, TimeMesh
from parsinv.model.model import Model
from parsinv.model.parameters import Scales
from parsinv.model.precision import SpaceTimeModel
from parsinv.model.priors import Priors
from parsinv.model.terms.unknowns import Unknowns
from parsinv.posterior.design import Design

_VAGUE = 1000.0
"""By default, each effect's prior sd is this many times the size of the response."""


class EffectPrior(NamedTuple):
    """The effects' precision, their terms' operators, and the traces of those in the prior."""

    precision: Array
    operators: Array
    traces: Array

    def forms(self, loads: Array) -> Array:
        """loadsᵀ Σ₀ loads."""
        return loads @ np.linalg.solve(self.precision, loads.T)


@dataclass(frozen=True)
class Source:
    """Everything that defines the problem. Observations are read only on demand.

    `effect_owner` is each effect's place in the model's `effect_terms`, or -1 if it is fixed.
    """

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
    effect_owner: Array

    def window(self, start: int, stop: int) -> "Source":
        """The same problem on the knots from `start` up to `stop` alone."""
        first = float(self.time_mesh.knots[start])
        return replace(self, time_mesh=replace(self.time_mesh, start=first, count=stop - start))

    def weighted(self, levels: Array) -> "Source":
        """The same problem, with each site's noise variance multiplied by its level."""

        def read(times: slice) -> Batch:
            batch = self.read.rows(times)
            return replace(batch, weight=1 / levels[batch.site_index])

        return replace(self, read=Reader(read, self.read.starts))

    @property
    def field(self) -> SpaceTimeModel:
        knots = self.time_mesh
        return self.model.field.on(self.mesh, knots.count, knots.step)

    @property
    def field_steps(self) -> int:
        """The knots at which the field has unknowns."""
        return 0 if self.model.field.absent else self.time_mesh.count

    @property
    def unknowns(self) -> Unknowns | None:
        """Those of the lasting terms."""
        found = self.components
        return Unknowns(self.model, found.term, self.mesh, len(self.faces)) if found else None

    def design(self, batch: Batch) -> Design:
        time, site, found = batch.time_index, batch.site_index, self.components
        factors = (
            found.profiles[:, time] * found.weights[:, site] if found else np.zeros((0, len(site)))
        )
        located = self.time_mesh.locate(self.times)
        return Design(
            self.faces[site],
            Interpolation(self.sites.index[site], self.sites.weights[site]),
            Interpolation(located.index[time], located.weights[time]),
            batch.covariates.T,
            factors.T,
            site,
        )

    def rows(self, team: Team) -> Rows:
        return Rows.even(team, self.time_mesh.count, self.model.field.bandwidth)

    @property
    def effect_mean(self) -> Array:
        """Of the effects' prior, about least squares and in its basis."""
        return -np.linalg.solve(self.regression.basis, self.regression.effects)

    def effect_prior(self, theta: Array) -> EffectPrior:
        """In the regression's basis, which does not mix the fixed effects with the others."""
        basis, owner, operators, traces = self.regression.basis, self.effect_owner, [], []
        precision = np.diag(owner < 0) / (_VAGUE * self.regression.response_rms) ** 2
        if self.effect_precision is not None:
            precision = self.effect_precision * basis[owner < 0].T @ basis[owner < 0]
        fixed = precision
        for number, term in enumerate(self.model.effect_terms):
            own = basis[owner == number]
            prior = term.prior(self.model.share(term, theta), len(own))
            operators += [own.T @ (d @ own) for d in prior.operators]
            precision = precision + operators[-len(prior.operators)]
            traces += list(prior.traces)
        return EffectPrior(precision, np.array([*operators, fixed]), np.r_[traces, sum(owner < 0)])
