"""What the lasting terms add to the gradient's traces and to the average information.

Operators are the field's, and then the lasting terms'.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from parsinv.base.arrays import Array
from parsinv.inference.lasting.state import LastingState
from parsinv.linalg.lasting.deviations import Deviations
from parsinv.linalg.operators.kronecker import KroneckerSum

Operators = Sequence[KroneckerSum]


def lasting_forms(state: LastingState, vectors: Array) -> list[Array]:
    """vectorsᵀ D vectors, for each of the lasting terms' operators."""
    v = state.problem.coupling.lasting(vectors)
    return [v @ (d @ v.T) for d in state.prior.operators]


def _squares(state: LastingState, operators: Operators, vectors: Array) -> Array:
    """dᵀ D d, by vector and operator."""
    coupling = state.problem.coupling
    u, rows = coupling.field(vectors), coupling.rows
    forms = [rows.inner(u, d.apply(rows, u)) for d in operators] + lasting_forms(state, vectors)
    return np.array([np.diag(form) for form in forms]).T


def exact_traces(state: LastingState, operators: Operators) -> Array:
    """tr(Cov(d) D), from a whole set of columns."""
    parts = [_squares(state, operators, batch) for batch in state.joint.columns()]
    return np.concatenate(parts).sum(axis=0)


def sampled_traces(
    state: LastingState, operators: Operators, draws: Deviations
) -> tuple[Array, Array]:
    """tr(Cov(d) D), which is the coarse problem's plus a sampled rest, and that rest by sample."""
    space, covariance = state.problem.space, state.joint.coarse.covariance
    on_z, on_v = slice(space.size), slice(space.size, None)
    parts = [(on_z, [space.on_profiles(d) for d in operators]), (on_v, state.prior.operators)]
    known, controls = [], []
    for own, matrices in parts:
        block, x = covariance[own, own], draws.controls[:, own].T
        known += [block.multiply(d).sum() for d in matrices]
        controls += [(x * (d @ x)).sum(axis=0) for d in matrices]
    rest = _squares(state, operators, draws.values) - np.transpose(controls)
    return known + rest.mean(axis=0), rest


def information_forms(
    state: LastingState, field_loads: Array, fields: Array, reduction: float
) -> tuple[Array, Array, Array]:
    """With g = D μ for each operator: gᵀ Q⁻¹ g; gᵀ P⁻¹ g for the lasting terms' own, where P is
    their prior precision; and those g against the other `fields`. μ is the first of `fields`.

    The lasting terms' own solves are left to the coarse problem.
    """
    space, whole = state.problem.space, state.joint.whole
    coupling, rows = space.coupling, space.coupling.rows
    v = coupling.lasting(fields)
    own = np.array([d @ v[0] for d in state.prior.operators])
    coarse = state.joint.coarse.whole.solve(np.pad(own, ((0, 0), (space.size, 0))))
    loads = coupling.without_lasting(field_loads)
    solved = np.zeros(loads.shape)
    whole.solve(loads, solved, 0.0, reduction)
    left = loads - whole.matrix.apply(solved)
    across = coupling.lasting(solved) @ own.T + space.restrict(left) @ coarse.T
    within = rows.inner(loads, solved) + rows.inner(solved, left)
    posterior = np.block([[within, across], [across.T, own @ coarse[:, space.size :].T]])
    white = splu(sp.csc_array(state.prior.root)).solve(own.T)
    return posterior, white.T @ white, own @ v[1:].T
