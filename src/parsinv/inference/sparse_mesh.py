"""What takes the place of the modes on a mesh that is not diagonalised."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array
from parsinv.linalg.operators.dissection import Dissection
from parsinv.linalg.operators.kronecker import KroneckerSum, SpaceTimeMatrix
from parsinv.linalg.operators.quadrature import Quadrature
from parsinv.linalg.parallel import Team
from parsinv.linalg.selected.partition import graph_of
from parsinv.linalg.solvers.frequency import FrequencyPreconditioner
from parsinv.linalg.solvers.krylov import dots
from parsinv.linalg.solvers.system import System
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.precision import SpaceTimeModel

PROBE_TOLERANCE = 0.5
"""Of a probe's solve, for each sd that θ may be off: its error adds up over the ends of time."""

_PROBE_COUNTS = (24, 32, 48, 64, 96, 128, 192, 256)
_NOISE = 0.1
"""The Monte Carlo error of θ that the deciding probes aim for, in posterior sd."""


def dissection_of(mesh: Mesh, reach: int) -> Dissection:
    """For matrices that join each node to `reach` rings of neighbours."""
    nodes = len(mesh.nodes)
    ring = sp.csr_array(graph_of(mesh.edges, nodes) + sp.eye_array(nodes))
    return Dissection(sp.linalg.matrix_power(ring, reach), mesh.nodes)


class SparseMesh:
    """Keeps what does not depend on θ. If `traced`, the posterior's preconditioners give traces."""

    def __init__(self, field: SpaceTimeModel, team: Team, traced: bool = False) -> None:
        self._field, self._team, self.traced = field, team, traced

    @cached_property
    def _dissection(self) -> Dissection:
        return dissection_of(self._field.mesh, self._field.reach)

    @cached_property
    def _quadrature(self) -> Quadrature:
        mesh = self._field.mesh
        return Quadrature.of_laplacian(self._team, mesh.stiffness, mesh.mass, mesh.dissection)

    def preconditioner(self, matrix: SpaceTimeMatrix) -> FrequencyPreconditioner:
        traced = self.traced and bool(matrix.precision)
        return FrequencyPreconditioner(matrix, self._dissection, traced)

    def prior_traces(self, theta: Array) -> Array:
        """tr(Q_u⁻¹ D) for each of the field's operators, at its share of θ."""
        field = self._field
        return self._quadrature.traces(field.operators(theta), field.gamma_s(theta) ** 2)


def many_probes(
    system: System,
    operators: tuple[KroneckerSum, ...],
    key: tuple[int, ...],
    tolerance: float,
    on_sds: Array,
) -> tuple[Array, Array]:
    """tr(Q⁻¹ D) and its sampled part, from enough probes to take the place of a selected inverse.

    `on_sds` turns an error in the traces into that of θ, in its sds. Most of the noise comes
    from the ends of time, where M fits worst, so the probes are regressed on that mismatch.
    """
    average, rows, tables = system.preconditioner, system.matrix.rows, []
    assert isinstance(average, FrequencyPreconditioner)
    batch = max(1, system.batch // 2)
    for done, count in zip((0, *_PROBE_COUNTS), _PROBE_COUNTS, strict=False):
        for first in range(done, count, batch):
            z, load = average.draw_with_image(system.noise(key, range(first, count)[:batch]))
            control = average.mismatch(z, load)
            load -= system.matrix.apply(z)
            excess = system.solved(load, PROBE_TOLERANCE * tolerance)
            forms = (dots(rows.team, excess, d.apply(rows, z)) for d in operators)
            tables.append(np.column_stack([np.ones(len(z)), control, *forms]))
        design, sampled = np.hsplit(np.concatenate(tables), [2])
        sampled = sampled - np.outer(design[:, 1], np.linalg.lstsq(design, sampled, 1e-8)[0][1])
        if (sampled @ on_sds).var(axis=0, ddof=2).sum() < count * _NOISE**2:
            break
    return np.array([average.trace(d) for d in operators]) + sampled.mean(axis=0), sampled
