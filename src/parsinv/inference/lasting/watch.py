"""The Monte Carlo error of the lasting terms' variances, at the nodes and at the sites."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.inference.lasting.problem import LastingProblem
from parsinv.linalg.lasting.deviations import Deviations
from parsinv.linalg.selected.tally import SelectedInverse, relative_error
from parsinv.model.meshes.projection import Interpolation

_MOST_SITES = 2000


class Watch:
    """Follows the field at the nodes, and the signal at the sites without and with their effects.

    Errors are relative to the sd given the fixed effects.
    """

    def __init__(self, problem: LastingProblem, given: SelectedInverse, focus: Array) -> None:
        coupling, unknowns, mesh = problem.coupling, problem.unknowns, problem.unknowns.mesh
        sites = np.flatnonzero(problem.counts)
        sites = sites[:: -(-len(sites) // _MOST_SITES)]
        self._space, self._focus, self.count = problem.space, focus, 0
        weights, corners = coupling.weights[sites], coupling.corners[sites]
        self._in_space = Interpolation(corners, weights).matrix(coupling.nodes)
        self._profiles = problem.at_knots[coupling.rows.own]
        count = self._profiles.shape[1]
        self._design = coupling.design[(count * sites[:, None] + np.arange(count)).ravel()]
        on_nodes = np.repeat(~unknowns.on_sites, np.diff(unknowns.starts))
        self._masks = [on_nodes] + [np.ones_like(on_nodes)] * bool(unknowns.on_sites.any())

        slots = np.hstack([corners, coupling.nodes + mesh.face_edges[problem.faces[sites]]])
        products = np.hstack([weights**2, 2 * weights[:, [1, 2, 0]] * weights[:, [2, 0, 1]]])
        at_sites = Interpolation(slots, products).matrix(given.same.shape[1]) @ given.same.T
        self._given = np.concatenate([given.variance.T, *[at_sites] * len(self._masks)])
        self._sums = np.zeros((3, *self._given.shape), np.float32)

    def _squares(self, u: Array, v: Array) -> Array:
        u, profiles = np.ascontiguousarray(u.T), self._profiles.T
        field = self._in_space @ u
        by_site = ((self._design @ (mask * v)).reshape(len(field), -1) for mask in self._masks)
        return np.concatenate([u, *(field + w @ profiles for w in by_site)], dtype=np.float32) ** 2

    def add(self, draws: Deviations) -> None:
        """The first half of the draws and the second are the two parts of each sample."""
        space, coupling = self._space, self._space.coupling
        u, v = coupling.field(draws.values), coupling.lasting(draws.values)
        (z, control), basis = space.split(draws.controls), space.basis[coupling.rows.own]
        for pair in np.arange(len(u)).reshape(2, -1).T:
            owed = sum(self._squares(u[k], v[k]) for k in pair)
            rest = owed - sum(self._squares(basis @ z[k], control[k]) for k in pair)
            for total, values in zip(self._sums, (owed, rest, rest**2), strict=True):
                total += values
            self.count += 1

    def _errors(self) -> tuple[Array, Array]:
        """The variances' standard errors, and the sds' relative ones."""
        owed, rest, square = self._sums / self.count
        error = np.sqrt((square - rest**2).clip(0) / (self.count - 1))
        return error, relative_error(self._given + owed, error)

    def field_error(self) -> Array:
        return self._errors()[0][: len(self._focus)].T.astype(float)

    def site_error(self) -> float:
        return float(self._errors()[1][len(self._focus) :].max())

    def worst(self) -> float:
        on_nodes, on_sites = np.split(self._errors()[1], [len(self._focus)])
        return float(max(on_nodes[self._focus].max(), on_sites.max()))
