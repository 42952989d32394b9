"""Linear interpolation from the meshes in space and time to any places and times."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.model.meshes.mesh import Mesh

_SLACK = 1e-9  # In barycentric weights: rounding must not put a point on an edge outside.


@dataclass(frozen=True)
class Interpolation:
    """Row r of the matrix has `weights[r]` in the columns `index[r]`; NaN if r is outside."""

    index: Array
    weights: Array

    @property
    def inside(self) -> Array:
        return ~np.isnan(self.weights[:, 0])

    def points(self, mesh: Mesh) -> Array:
        """The places that the rows stand for."""
        return np.einsum("pc,pcd->pd", self.weights, mesh.nodes[self.index])

    def extent(self, mesh: Mesh) -> float:
        """The diagonal of the interpolated points' bounding box; at least a few mesh edges."""
        points = self.points(mesh)
        return float(max(np.linalg.norm(np.ptp(points, axis=0)), 2 * np.median(mesh.edge_lengths)))

    def matrix(self, columns: int) -> Sparse:
        rows = np.repeat(np.arange(len(self.index)), self.index.shape[1])
        matrix = sp.csr_array(
            (self.weights.ravel(), (rows, self.index.ravel())), (len(self.index), columns)
        )
        matrix.eliminate_zeros()
        return matrix

    def by_group(self, group: Array, groups: int, columns: int) -> Sparse:
        """`matrix`, with each row split into one for each group. Entry j is in `group[j]`."""
        rows = groups * np.arange(len(self.index))[:, None] + group
        where = rows.ravel(), self.index.ravel()
        return sp.csr_array((self.weights.ravel(), where), (groups * len(rows), columns))


def locate(mesh: Mesh, points: Array) -> tuple[Array, Interpolation]:
    """The face that holds each point, and A_s. On the sphere, points are moved along the radius."""
    from scipy.spatial import KDTree

    corners = mesh.nodes[mesh.faces]
    tree = KDTree(corners.mean(axis=1))
    if mesh.radius is None:
        origin = mesh.nodes.mean(axis=0)
        lifted = np.concatenate([corners - origin, np.ones((len(corners), 3, 1))], axis=2)
        targets = np.column_stack([points - origin, np.ones(len(points))])
    else:
        lifted, targets = corners, points
    inverses = np.linalg.inv(lifted)
    face, weights = np.zeros(len(points), int), np.full((len(points), 3), np.nan)

    def attempt(rows: Array, faces: Array) -> None:
        trial = np.einsum("pd,pdc->pc", targets[rows], inverses[faces])
        hit = (trial >= -_SLACK).all(axis=1)
        trial = np.where(trial[hit] < _SLACK, 0, trial[hit])
        face[rows[hit]], weights[rows[hit]] = faces[hit], trial / trial.sum(axis=1, keepdims=True)

    # The nearest centroid is nearly always right; an exhaustive search settles the rest.
    valid = np.isfinite(points).all(axis=1)
    attempt(np.flatnonzero(valid), tree.query(points[valid])[1])
    left = np.flatnonzero(valid & np.isnan(weights[:, 0]))
    if len(left):
        reach = np.linalg.norm(corners - tree.data[:, None], axis=2).max(axis=1)
        near = KDTree(points[left]).query_ball_point(tree.data, 1.2 * reach)
        for f, found in enumerate(near):
            if found:
                attempt(left[found], np.full(len(found), f))
    return face, Interpolation(mesh.faces[face], weights)


@dataclass(frozen=True)
class TimeMesh:
    """`count` knots, `step` apart, from `start`.

    With `nearest`, a time between two knots takes the nearer, or at a tie the later, not a blend.
    """

    start: float
    step: float
    count: int
    nearest: bool = False

    @property
    def knots(self) -> Array:
        return self.start + self.step * np.arange(self.count)

    def locate(self, times: Array) -> Interpolation:
        """A_t."""
        position = (times - self.start) / self.step
        position = np.where(abs(position - position.round()) < 1e-6, position.round(), position)
        inside = (position >= 0) & (position <= self.count - 1)
        if self.nearest:
            position = np.floor(position + 0.5)
        left = np.minimum(np.where(inside, position, 0).astype(int), max(self.count - 2, 0))
        share = np.where(inside, position - left, np.nan)
        knots = np.column_stack([left, left + (self.count > 1)])
        return Interpolation(knots, np.column_stack([1 - share, share]))
