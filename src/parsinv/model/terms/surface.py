"""A Matérn surface of smoothness 1 on the mesh.

Its precision is c K C⁻¹ K / sd², with K = κ² C + G and κ = √8 / range. c is the variance that
K C⁻¹ K alone would give: 1 / (4π κ²) on the plane, and a series on the sphere.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model import anisotropy
from parsinv.model.parameters import Default, Parameter
from parsinv.model.terms.field import RANGE_SPACE
from parsinv.model.terms.lasting import Lasting, Prior

if TYPE_CHECKING:
    from parsinv.model.meshes.mesh import Mesh


@dataclass(frozen=True)
class Surface(Lasting):
    """With `shares_range`, its range is the field's."""

    shares_range: bool = False
    anisotropic: bool = False

    kind = "surface"
    on_sites = False
    shorter: ClassVar[int] = 1
    """Divides the range's defaults."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        reach = RANGE_SPACE if self.shares_range else self._range
        return self.sd, reach, *anisotropy.PARAMETERS * self.anisotropic

    @property
    def _range(self) -> Parameter:
        """An annual cycle shares the range of the surface that it goes with."""
        steady = replace(self, factors=tuple(f for f in self.factors if f != "annual"))
        return Parameter(
            name=f"{steady.stem}_range",
            meaning=f"range of the term {steady.name}",
            symbol=f"{steady.stem}_range",
            dimension="length",
            power=-1,
            limit=Default(1 / 20 / self.shorter, "extent"),
            limit_in_words=RANGE_SPACE.limit_in_words,
            start=Default(1 / 4 / self.shorter, "extent"),
        )

    @property
    def derivatives(self) -> Array:
        return anisotropy.beside(np.array([[-2.0, 0], [0, 1]]), self.anisotropic)

    def prior(self, theta: Array, mesh: "Mesh", sites: int) -> Prior:
        import scipy.sparse as sp

        from parsinv.linalg.operators.dissection import Cholesky
        from parsinv.model.precision import spatial_variance

        kappa, mass = np.sqrt(8) / np.exp(theta[1]), mesh.mass
        variance, slope = spatial_variance(kappa, 2, mesh.radius)
        scale = variance / np.exp(2 * theta[0])
        stiffness, *slopes = anisotropy.stiffnesses(mesh, theta[2:])
        operator = sp.csr_array(sp.diags_array(kappa**2 * mass) + stiffness)
        root = sp.csr_array(operator @ sp.diags_array(np.sqrt(scale / mass)))
        precision = sp.csr_array(root @ root.T)
        by_range = -slope * precision - 4 * kappa**2 * scale * operator
        factor = Cholesky(mesh.dissection, operator)
        inverse = factor.inverse()
        traces = [len(mass), -slope * len(mass) - 4 * kappa**2 * inverse.diagonal() @ mass]
        traces += [2 * (inverse * one).sum() for one in slopes]
        halves = (one @ sp.diags_array(scale / mass) @ operator for one in slopes)
        operators = precision, by_range, *(sp.csr_array(half + half.T) for half in halves)
        log_determinant = 2 * factor.log_determinant + np.log(scale / mass).sum()

        def solve(stack: Array) -> Array:
            return factor.solve(factor.solve(stack) * mass / scale)

        return Prior(operators, np.array(traces), root, log_determinant, solve)


class SecondSurface(Surface):
    """For the detail that another surface is too smooth for. A factor of ten keeps the two from
    starting alike, where they could not part.
    """

    kind = "surface2"
    shorter = 10
