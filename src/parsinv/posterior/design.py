"""The design: the rows that take the unknowns to the linear predictor, for data and for targets."""

from dataclasses import dataclass, replace

import numpy as np

from parsinv.base.arrays import Array, Sparse
from parsinv.model.meshes.projection import Interpolation
from parsinv.model.terms.unknowns import Unknowns

BLANK = "without a place or a time"
OUTSIDE_MESH = "outside the mesh"
OUTSIDE_PERIOD = "outside the period"
NO_COVARIATE = "without a covariate"


@dataclass(frozen=True)
class Design:
    """Row r lies in the face `faces[r]`. Its part on the field is `time` ⊗ `space`, and its part
    on the effects is `covariates`, which is (row, effect).

    `factors` is (row, component of the lasting terms), and `site` is the fitted site that a row
    is at, or -1. `blank` marks those whose place or time was left out. `size` is the exposure or
    the number of trials.

    `new_levels` is (row, group term): 0 where the fit has the row's level, and else a number that
    the rows of one new level share. NaN is a level of the row's own. `slopes` multiply those terms.
    `offset` adds to the linear predictor.

    `noise_factors` are as `factors`, for the noise's terms. `time_index` is each row's place
    among the data's times, or -1. `presence` has the same rows in a hurdle model's other part.
    """

    faces: Array
    space: Interpolation
    time: Interpolation
    covariates: Sparse | Array
    factors: Array
    site: Array
    new_levels: Array | None = None
    blank: Array | np.bool = np.False_
    size: Array | float = 1.0
    noise_factors: Array | None = None
    time_index: Array | None = None
    slopes: Array | None = None
    offset: Array | float = 0.0
    presence: "Design | None" = None

    def take(self, rows: Array) -> "Design":
        """Those rows of the matrix."""
        space, time = (
            Interpolation(x.index.take(rows, axis=0), x.weights.take(rows, axis=0))
            for x in (self.space, self.time)
        )
        rest = self.covariates[rows], self.factors[rows], self.site[rows]
        return Design(self.faces[rows], space, time, *rest)

    def counted_from(self, knot: int) -> "Design":
        """For a field that begins at this knot."""
        return replace(self, time=replace(self.time, index=self.time.index - knot))

    def on_field(self, nodes: int) -> Interpolation:
        """On the field, flattened from (knot, node)."""
        side, corner = np.divmod(np.arange(6), 3)
        return Interpolation(
            self.time.index[:, side] * nodes + self.space.index[:, corner],
            self.time.weights[:, side] * self.space.weights[:, corner],
        )

    def on_lasting(self, unknowns: Unknowns) -> Interpolation:
        return unknowns.rows(self.space, self.site, self.factors)

    def on_latent(self, knots: int, nodes: int, unknowns: Unknowns | None) -> Interpolation:
        """On the field, unless it has no `knots`, and then the lasting terms."""
        field = self.on_field(nodes)
        field = field if knots else Interpolation(field.index[:, :0], field.weights[:, :0])
        if not unknowns:
            return field
        lasting = self.on_lasting(unknowns)
        return Interpolation(
            np.hstack([field.index, knots * nodes + lasting.index]),
            np.hstack([field.weights, lasting.weights]),
        )

    @property
    def usable(self) -> Array:
        sums = self.covariates @ np.ones(self.covariates.shape[1]) + self.factors.sum(axis=1)
        known = np.isfinite(sums + self.size + self.offset) & self.space.inside & self.time.inside
        return known & self.presence.usable if self.presence else known

    def faults(self) -> dict[str, int]:
        """How many rows cannot be predicted, by the first reason that applies."""
        placed, timed = self.space.inside, self.time.inside
        return {
            BLANK: int(self.blank.sum()),
            OUTSIDE_MESH: int((~placed & ~self.blank).sum()),
            OUTSIDE_PERIOD: int((placed & ~timed & ~self.blank).sum()),
            NO_COVARIATE: int((placed & timed & ~self.usable).sum()),
        }
