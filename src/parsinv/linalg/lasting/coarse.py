"""The coarse problem: the joint precision, with the field held to the profiles of time.

With u(t) = Σ_r basis[t, r] z_r, the unknowns (z, v) have a sparse precision Q_c = Zᵀ Q Z that
knows exactly which sites were seen when. The field can stand in for v mostly through z, so
Z (Q_c⁻¹ - Q_zz⁻¹) Zᵀ is close to Q⁻¹ - Q_uu⁻¹, the covariance explained by v. That makes it
the second half of a preconditioner, and a control variate whose value is known.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.lasting.coupling import Coupling
from parsinv.linalg.lasting.matrix import JointMatrix
from parsinv.linalg.operators.dissection import Cholesky, Dissection
from parsinv.linalg.operators.kronecker import KroneckerSum, band_to_sparse
from parsinv.linalg.solvers.krylov import Operator

_DISSECTED: dict[bytes, tuple[Dissection, Dissection]] = {}
"""The last ones, by a digest of their pattern. A fit's windows and rounds all have the same."""


@dataclass(frozen=True)
class CoarseSpace:
    """`basis` is (all time steps, r), and `gram` is the data's part of Q_c for a unit precision.

    Unknowns lie at `points`. Covariances are found on Q_c's pattern and on that of `wanted`.
    """

    coupling: Coupling
    basis: Array
    gram: Sparse
    points: Array
    wanted: Sparse

    @property
    def size(self) -> int:
        """The length of z."""
        return self.basis.shape[1] * self.coupling.nodes

    def restrict(self, x: Array) -> Array:
        """Zᵀ x, on every rank."""
        coupling = self.coupling
        out = np.zeros((len(x), self.size + coupling.size))
        on_field = self.basis[coupling.rows.own].T @ coupling.field(x)
        out[:, : self.size] = on_field.reshape(len(x), -1)
        if coupling.rows.team.rank == 0:
            out[:, self.size :] = x[:, -coupling.size :]
        return coupling.rows.team.sum(out)

    def split(self, coarse: Array) -> tuple[Array, Array]:
        """z, as (count, r, node), and v."""
        z, v = np.split(coarse, [self.size], axis=1)
        return z.reshape(len(z), -1, self.coupling.nodes), v

    def on_steps(self, z: Array) -> Array:
        """The field on this rank's steps, for a stack of z."""
        return self.basis[self.coupling.rows.own] @ z.reshape(len(z), -1, self.coupling.nodes)

    def extend(self, coarse: Array, plus: Array | None = None) -> Array:
        """Z times a stack of coarse vectors, `plus` a stack of fields."""
        coupling, (z, v) = self.coupling, self.split(coarse)
        own = int(np.prod(coupling.field_shape))
        out = np.empty((len(z), own if coupling.rows.team.rank else own + coupling.size))
        for c, field in enumerate(coupling.field(out)):
            np.matmul(self.basis[coupling.rows.own], z[c], out=field)
            if plus is not None:
                field += plus[c]
        return coupling.with_lasting(out, v)

    def in_time(self, operator: KroneckerSum) -> Array:
        """Its matrices in time on the basis, (m, r, r)."""
        return np.array([self.basis.T @ band_to_sparse(b) @ self.basis for b in operator.time])

    def on_profiles(self, operator: KroneckerSum) -> Sparse:
        """An operator on u, as one on z."""
        time = self.in_time(operator).transpose(1, 2, 0)
        return sp.block_array([[operator.combine(w) for w in row] for row in time], format="csr")

    def dissect(self, prior: KroneckerSum, root: Sparse) -> tuple[Dissection, Dissection]:
        """For Q_c and Q_zz at every θ, given the field's prior and a root of v's at one."""
        ring = reach = abs(prior.space[1])
        for _ in prior.space[2:]:
            reach = ring @ (reach != 0)
        on_z = sp.kron(np.ones((self.basis.shape[1],) * 2), reach)
        pattern = abs(self.gram) + self.wanted + sp.block_diag([on_z, abs(root) @ abs(root).T])
        pattern = sp.csr_array(pattern + pattern.T)
        pattern.sort_indices()
        z, parts = slice(self.size), (pattern.indptr, pattern.indices, self.points, self.size)
        key = hashlib.sha256(b"".join(np.asarray(part).tobytes() for part in parts)).digest()
        if key not in _DISSECTED:
            _DISSECTED.clear()
            given = Dissection(pattern[z, z], self.points[z])
            _DISSECTED[key] = Dissection(pattern, self.points), given
        return _DISSECTED[key]


class Coarse:
    """The factors of Q_c and Q_zz, which the ranks share."""

    def __init__(
        self, space: CoarseSpace, dissections: tuple[Dissection, Dissection], matrix: JointMatrix
    ) -> None:
        self.space, z, self._team = space, slice(space.size), matrix.rows.team
        prior = sp.block_diag([space.on_profiles(matrix.field.prior), matrix.lasting], "csr")
        whole = sp.csr_array(prior + matrix.precision * space.gram)
        self._matrix, self._dissection = whole, dissections[0]
        self.whole = Cholesky(dissections[0], whole, self._team)
        self.given_lasting = Cholesky(dissections[1], whole[z, z], self._team)

    def shifted(self, extra: Sparse) -> Cholesky:
        """The factor of Q_c with `extra` added to its block of v."""
        on_z = sp.csr_array((self.space.size,) * 2)
        matrix = self._matrix + sp.block_diag([on_z, extra], "csr")
        return Cholesky(self._dissection, matrix, self._team)

    def explained(self, x: Array) -> Array:
        """(Q_c⁻¹ - Q_zz⁻¹) Zᵀ x."""
        loads, z = self.space.restrict(x), slice(self.space.size)
        solution = self.whole.solve(loads)
        solution[:, z] -= self.given_lasting.solve(loads[:, z])
        return solution

    @cached_property
    def covariance(self) -> Sparse:
        """Entries of Q_c⁻¹ - Q_zz⁻¹."""
        whole, given = self.whole.inverse(), self.given_lasting.inverse()
        given.resize(whole.shape)
        return sp.csr_array(whole - given)


@dataclass(frozen=True)
class TwoLevel:
    """Q⁻¹ ≈ the field's own preconditioner + Z (Q_c⁻¹ - Q_zz⁻¹) Zᵀ."""

    field: Operator
    coarse: Coarse

    def solve(self, x: Array) -> Array:
        coupling = self.coarse.space.coupling
        return self.coarse.space.extend(self.coarse.explained(x), self.field(coupling.field(x)))
