"""The Monte Carlo error of the lasting terms' variances, at the nodes and at the sites."""

from collections.abc import Iterator

import numpy as np

from parsinv.base.arrays import Array
from parsinv.inference.lasting.problem import LastingProblem
from parsinv.linalg.selected.tally import SelectedInverse, relative_error
from parsinv.model.meshes.projection import Interpolation

_MOST_SITES = 2000


class Watch:
    """Follows the field at the nodes, and the signal at the sites without and with their effects.

    Errors come from the spread between rounds of probes. They are relative to the sd given the
    fixed effects and the lasting terms, which is the smaller.
    """

    def __init__(self, problem: LastingProblem, given: SelectedInverse, focus: Array) -> None:
        coupling, unknowns, mesh = problem.coupling, problem.unknowns, problem.unknowns.mesh
        sites = np.flatnonzero(problem.counts)
        sites = sites[:: -(-len(sites) // _MOST_SITES)]
        self._coupling, self._focus, self.rounds = coupling, focus, 0
        weights, corners = coupling.weights[sites], coupling.corners[sites]
        self._in_space = Interpolation(corners, weights).matrix(coupling.nodes).astype(np.float32)
        self._profiles = problem.at_knots[coupling.rows.own]
        count = self._profiles.shape[1]
        self._design = coupling.design[(count * sites[:, None] + np.arange(count)).ravel()]
        on_nodes = np.repeat(~unknowns.on_sites, np.diff(unknowns.starts))
        self._masks = [on_nodes] + [np.ones_like(on_nodes)] * bool(unknowns.on_sites.any())

        slots = np.hstack([corners, coupling.nodes + mesh.face_edges[problem.faces[sites]]])
        products = np.hstack([weights**2, 2 * weights[:, [1, 2, 0]] * weights[:, [2, 0, 1]]])
        at_sites = Interpolation(slots, products).matrix(given.same.shape[1]) @ given.same.T
        self._given = np.concatenate([given.variance.T, *[at_sites] * len(self._masks)])
        self._round, self._sum, self._squares = np.zeros((3, *self._given.shape), np.float32)

    def _watched(self, vectors: Array) -> Iterator[Array]:
        coupling, profiles = self._coupling, self._profiles.T.astype(np.float32)
        for u, v in zip(coupling.field(vectors), coupling.lasting(vectors), strict=True):
            u = u.T.astype(np.float32, order="C")
            field = self._in_space @ u
            by_site = ((self._design @ (mask * v)).reshape(len(field), -1) for mask in self._masks)
            yield np.concatenate([u, *(field + w.astype(np.float32) @ profiles for w in by_site)])

    def add(self, left: Array, right: Array) -> None:
        for one, other in zip(self._watched(left), self._watched(right), strict=True):
            self._round += one * other

    def end_round(self) -> None:
        self._sum += self._round
        self._squares += self._round**2
        self._round[:], self.rounds = 0, self.rounds + 1

    def _errors(self) -> tuple[Array, Array]:
        """The variances' standard errors, and the sds' relative ones."""
        spread = self._squares / self.rounds - (self._sum / self.rounds) ** 2
        error = np.sqrt(spread.clip(0) / (self.rounds - 1))
        return error, relative_error(self._given, error)

    def field_error(self) -> Array:
        return self._errors()[0][: len(self._focus)].T.astype(float)

    def site_error(self) -> float:
        return float(self._errors()[1][len(self._focus) :].max())

    def worst(self) -> float:
        on_nodes, on_sites = np.split(self._errors()[1], [len(self._focus)])
        return float(max(on_nodes[self._focus].max(), on_sites.max()))
