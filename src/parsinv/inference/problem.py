"""A rank's share of the inference problem: the observations, reduced to sums on the mesh."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.inference.regression import Reader, Regression, chunks, stacked
from parsinv.linalg.operators.kronecker import DataBlocks, sparse_to_band
from parsinv.linalg.parallel import Team
from parsinv.linalg.rows import Rows
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import Interpolation, TimeMesh
from parsinv.model.precision import SpaceTimeModel
from parsinv.model.priors import Priors

_VAGUE = 1000.0
"""By default, each effect's prior sd is this many times the size of the response."""


@dataclass(frozen=True)
class Problem:
    """With Z = (least-squares residual, covariates in the regression's basis):
    `loads` is AᵀZ on this rank's steps, and `gram` is ZᵀZ over all `count` observations.
    The effects' prior, `effect_mean` and `effect_precision`, is in the same basis.
    """

    model: SpaceTimeModel
    rows: Rows
    data: DataBlocks
    loads: Array
    gram: Array
    count: int
    effect_mean: Array
    effect_precision: Array
    priors: Priors

    @property
    def unknowns(self) -> int:
        return self.model.steps * len(self.model.mesh.nodes)


@dataclass(frozen=True)
class Source:
    """Everything that defines the problem. Observations are read only on demand."""

    kind: str
    mesh: Mesh
    time_mesh: TimeMesh
    times: Array
    faces: Array
    sites: Interpolation
    read: Reader
    regression: Regression
    effect_precision: float | None
    priors: Priors

    def window(self, start: int, stop: int) -> "Source":
        """The same problem on the knots from `start` up to `stop` alone."""
        first = float(self.time_mesh.knots[start])
        return replace(self, time_mesh=TimeMesh(first, self.time_mesh.step, stop - start))

    def _site_blocks(self) -> Sparse:
        """Row s is site s's contribution to a block of AᵀA, as `DataBlocks` stores it."""
        nodes, weights = len(self.mesh.nodes), self.sites.weights
        slots = np.hstack([self.sites.index, nodes + self.mesh.face_edges[self.faces]])
        values = np.hstack([weights**2, weights[:, [1, 2, 0]] * weights[:, [2, 0, 1]]])
        return Interpolation(slots, values).matrix(nodes + len(self.mesh.edges))

    def load(self, team: Team) -> Problem:
        """Read the observations that touch this rank's steps."""
        model = SpaceTimeModel(self.kind, self.mesh, self.time_mesh.count, self.time_mesh.step)
        rows, nodes = Rows.even(team, model.steps, model.bandwidth), len(self.mesh.nodes)
        located = self.time_mesh.locate(self.times)
        in_time = replace(located, weights=np.nan_to_num(located.weights)).matrix(model.steps)
        in_space, site_blocks = self.sites.matrix(nodes), self._site_blocks()
        own = sp.csr_array(in_time.T)[rows.own]
        pairs = [own.multiply(own)]
        if (in_time.data != 1).any():
            padded = sp.vstack([own[:1] * 0, in_time.T, own[:1] * 0], format="csr")
            pairs = [own.multiply(padded[rows.start + lag : rows.stop + lag]) for lag in range(3)]

        mixing = self.regression.mixing
        loads = np.zeros((len(mixing), own.shape[0], nodes))
        blocks = np.zeros((len(pairs), own.shape[0], site_blocks.shape[1]))
        gram, counts = np.zeros(mixing.shape), np.zeros(len(self.times))
        touching = range(own.indices.min(), own.indices.max() + 1) if own.nnz else range(0)
        first_knot = located.index[:, 0] + (located.weights[:, 0] == 0)
        for times in chunks(touching, in_space.shape[0]):
            observed, stack = stacked(self.read, times)
            stack = np.tensordot(mixing, stack, 1)
            reached = np.flatnonzero(np.diff(own[:, times].indptr))
            for load, layer in zip(loads, stack, strict=True):
                load[reached] += own[reached][:, times] @ (layer @ in_space)
            per_time = observed.astype(float) @ site_blocks
            for block, pair in zip(blocks, pairs, strict=True):
                block[reached] += sp.csr_array(pair)[reached][:, times] @ per_time
            counted = first_knot[times] >= rows.start
            flat = stack[:, counted].reshape(len(stack), -1)
            gram += flat @ flat.T
            counts[times] = observed.sum(axis=1) * counted

        counts = team.sum(counts)
        weight = sparse_to_band(in_time.T @ sp.diags_array(counts) @ in_time, model.bandwidth)
        busy = max(1, int(np.count_nonzero(weight.sum(axis=1))))
        weight *= busy / max(1, counts.sum())
        data = DataBlocks(self.mesh.edges, blocks, weight, team.sum(blocks.sum(axis=(0, 1))) / busy)
        return Problem(
            model,
            rows,
            data,
            loads,
            team.sum(gram),
            int(counts.sum()),
            *self._effect_prior(),
            self.priors,
        )

    def _effect_prior(self) -> tuple[Array, Array]:
        basis = self.regression.basis
        mean = -np.linalg.solve(basis, self.regression.effects)
        if self.effect_precision is not None:
            return mean, self.effect_precision * basis.T @ basis
        return mean, np.eye(len(basis)) / (_VAGUE * self.regression.response_rms) ** 2
