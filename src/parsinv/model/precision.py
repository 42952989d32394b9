"""The precision of the diffusion-based space-time models (Lindgren et al. 2020), for d = 2.

Q_u = γ_e² Σ_k γ_t^k J_k ⊗ K_{α_s (α_t - k/2) + α_e}, with K_0 = C, K_1 = γ_s² C + G and
K_m = K_1 C⁻¹ K_{m-1}. Its θ is (log range in space, log range in time, log σ), and then any
anisotropy's.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.operators.kronecker import KroneckerSum
from parsinv.linalg.operators.spectral import ModalMatrix, Modes
from parsinv.linalg.rows import Rows
from parsinv.model.anisotropy import stiffnesses
from parsinv.model.meshes.mesh import Mesh

_RECENT = 2  # Values of θ whose operators are kept: memory against building them again.

# For each α_t and k: J_k's interior row, and its block on the first α_t steps, for a unit step.
# A mode with decay rate κ has the precision Σ_k κ^(2 α_t - k) J_k, that of an AR(α_t) process.
# The corners are those of the stationary process, expanded in κ to second order.
_STENCILS: dict[int, list[tuple[list[float], list[list[float]]]]] = {
    1: [([0, 1, 0], [[0.5]]), ([0, 0, 0], [[1]]), ([-1, 2, -1], [[1]])],
    2: [
        ([0, 0, 1, 0, 0], [[0.5, 0], [0, 0.5]]),
        ([0, 0, 0, 0, 0], [[1.25, -0.25], [-0.25, 1.25]]),
        ([0, -2, 4, -2, 0], [[2, -1], [-1, 2]]),
        ([0, 0, 0, 0, 0], [[2, -2], [-2, 2]]),
        ([1, -4, 6, -4, 1], [[1, -2], [-2, 5]]),
    ],
}


def time_matrices(alpha_t: int, steps: int, step: float) -> Array:
    """J_0 … J_{2 α_t} as bands, (k, steps, 2 α_t + 1). Needs at least 2 α_t steps."""
    bands = np.empty((2 * alpha_t + 1, steps, 2 * alpha_t + 1))
    for k, (interior, corner) in enumerate(_STENCILS[alpha_t]):
        bands[k] = interior
        for t in range(alpha_t):
            bands[k, t, : 2 * alpha_t - t] = np.r_[np.zeros(alpha_t - t), corner[t]]
            bands[k, steps - 1 - t] = bands[k, t, ::-1]
        bands[k] *= step ** (1 - k)
    return bands


def sphere_series(gamma_squared: float, alpha: int) -> float:
    """Σ_k (2k + 1) / (4π (γ² + k(k + 1))^α), with the Euler-Maclaurin tail."""
    terms = 2000
    k = np.arange(terms)
    head = np.sum((2 * k + 1) / (gamma_squared + k * (k + 1.0)) ** alpha)
    base = gamma_squared - 0.25 + terms**2
    slope = 2 * base**-alpha * (1 - 2 * alpha * terms**2 / base)
    return float(head + base ** (1 - alpha) / (alpha - 1) + slope / 24) / (4 * np.pi)


def spatial_variance(gamma_s: float, alpha: int, radius: float | None) -> tuple[float, float]:
    """c_s on the plane or a sphere, and the derivative of its logarithm by log γ_s."""
    if radius is None:
        return 1 / (4 * np.pi * (alpha - 1) * gamma_s ** (2 * alpha - 2)), 2 - 2 * alpha
    unit = (gamma_s * radius) ** 2
    series = sphere_series(unit, alpha)
    slope = -2 * alpha * unit * sphere_series(unit, alpha + 1) / series
    return series * radius ** (2 * alpha - 2), slope


@dataclass(frozen=True)
class SpaceTimeModel:
    """Model `kind`, the digits (α_t, α_s, α_e), on a mesh and `steps` knots `step` apart."""

    kind: str
    mesh: Mesh
    steps: int
    step: float
    anisotropic: bool = False

    @property
    def bandwidth(self) -> int:
        return int(self.kind[0])

    @property
    def reach(self) -> int:
        """The rings of neighbours that the precision joins a node to."""
        alpha_t, alpha_s, alpha_e = map(int, self.kind)
        return alpha_s * alpha_t + alpha_e

    @property
    def _alpha(self) -> int:
        alpha_t, alpha_s, alpha_e = map(int, self.kind)
        return alpha_e + alpha_s * (2 * alpha_t - 1) // 2

    def gamma_s(self, theta: Array) -> float:
        return math.sqrt(8 * (self._alpha - 1)) / math.exp(theta[0])

    def _stiffnesses(self, theta: Array) -> list[Sparse]:
        return stiffnesses(self.mesh, theta[-2:] if self.anisotropic else theta[:0])

    def _in_space(self, theta: Array) -> tuple[Sparse, ...]:
        """K_0 … K_reach, and then the derivatives of K_1 … K_reach by each of an anisotropy's θ."""
        stiffness, *slopes = self._stiffnesses(theta)
        mass, per_mass = sp.diags_array(self.mesh.mass), sp.diags_array(1 / self.mesh.mass)
        space = [sp.csr_array(mass), sp.csr_array(self.gamma_s(theta) ** 2 * mass + stiffness)]
        while len(space) <= self.reach:
            space.append(_symmetric(space[1] @ per_mass @ space[-1]))
        for slope in slopes:
            space.append(slope)
            for lower in space[1 : self.reach]:
                space.append(_symmetric(slope @ per_mass @ lower + space[1] @ per_mass @ space[-1]))
        return tuple(space)

    def operators(self, theta: Array) -> tuple[KroneckerSum, ...]:
        """Q_u, and then its derivatives. One evaluation asks for them many times."""
        key, recent = tuple(theta), self._recent
        recent[key] = recent.pop(key) if key in recent else self._operators(theta)
        if len(recent) > _RECENT:
            del recent[next(iter(recent))]
        return recent[key]

    @cached_property
    def _recent(self) -> dict[tuple[float, ...], tuple[KroneckerSum, ...]]:
        return {}

    def _operators(self, theta: Array) -> tuple[KroneckerSum, ...]:
        time, space = self._in_time(theta), self._in_space(theta)
        (count, orders), more = time.shape[:2], 2 * self.anisotropic
        time = np.pad(time, ((0, more), (0, len(space) - orders), (0, 0), (0, 0)))
        for k in range(more):
            time[count + k, orders + k * self.reach :][: self.reach] = time[0, 1:orders]
        return tuple(KroneckerSum(bands, space) for bands in time)

    def _in_time(self, theta: Array) -> Array:
        """What multiplies each K_m in Q_u, and in its derivatives by θ_0 and θ_1. Its derivative
        by θ_2 is -2 Q_u.
        """
        alpha_t, alpha_s, alpha_e = map(int, self.kind)
        gamma_s = self.gamma_s(theta)
        gamma_t = math.exp(theta[1]) * gamma_s**alpha_s / math.sqrt(8 * (alpha_t - 0.5))
        c_t = math.gamma(alpha_t - 0.5) / (math.gamma(alpha_t) * math.sqrt(4 * np.pi))
        c_s, slope = spatial_variance(gamma_s, self._alpha, self.mesh.radius)
        gamma_e_squared = c_t * c_s / (gamma_t * math.exp(2 * theta[2]))

        time = np.zeros((3, self.reach + 1, self.steps, 2 * alpha_t + 1))
        for k, band in enumerate(time_matrices(alpha_t, self.steps, self.step)):
            order = alpha_s * (2 * alpha_t - k) // 2 + alpha_e
            term = gamma_e_squared * gamma_t**k * band
            time[0, order] += term
            time[1, order] -= (slope + (k - 1) * alpha_s) * term
            if order:
                time[1, order - 1] -= 2 * order * gamma_s**2 * term
            time[2, order] += (k - 1) * term
        return time

    def laplacian_modes(self, theta: Array | None = None) -> Modes:
        """The eigenvectors of (G, C). They diagonalise every K_m. Only an anisotropy's need θ."""
        stiffness = self.mesh.stiffness if theta is None else self._stiffnesses(theta)[0]
        return Modes.of_pencil(stiffness, sp.csr_array(sp.diags_array(self.mesh.mass)))

    def diagonalised(self, rows: Rows, laplacian: Modes, theta: Array) -> ModalMatrix:
        """Q_u, exactly, as one banded system in time for each mode."""
        time = self.operators(theta)[0].time
        shifted = self.gamma_s(theta) ** 2 + np.r_[0.0, np.maximum(laplacian.values[1:], 0)]
        orders = np.arange(self.reach + 1)[:, None]
        slopes = (laplacian.diagonal(slope) for slope in self._stiffnesses(theta)[1:])
        scales = [shifted**orders, *(orders[1:] * shifted ** orders[:-1] * x for x in slopes)]
        return ModalMatrix(rows, laplacian, time, np.vstack(scales))


def _symmetric(matrix: Sparse) -> Sparse:
    return sp.csr_array((matrix + matrix.T) / 2)
