"""Geometric anisotropy: the Laplacian becomes ∇·H∇, with H = exp([[v₁, v₂], [v₂, -v₁]]).

H has the determinant 1, so variances stay, and a range becomes the geometric mean of two. With
v = |v| (cos 2φ, sin 2φ), the longer lies at the angle φ and is exp |v| times the shorter
(Llamazares-Elias, Latz and Lindgren 2024).
"""

from typing import TYPE_CHECKING

import numpy as np

from parsinv.base.arrays import Array, Sparse
from parsinv.model.parameters import Default, Parameter

if TYPE_CHECKING:
    from parsinv.model.meshes.mesh import Mesh

_GENERATORS = np.array([[[1.0, 0], [0, -1]], [[0, 1], [1, 0]]])

PARAMETERS = tuple(
    Parameter(
        name=f"anisotropy_{name}",
        meaning=f"stretch of the ranges along {axis}, with `anisotropy`",
        symbol=f"anisotropy_{name}",
        dimension="shape",
        power=0,
        limit=Default(5),
        limit_in_words="5, for the ratio of the longest range to the shortest",
        start=Default(1),
    )
    for name, axis in (("x", "x against y"), ("diagonal", "the rising diagonal against the other"))
)


def beside(derivatives: Array, anisotropic: bool) -> Array:
    """A term's `derivatives`, with those by v, each of which has an operator of its own."""
    more = len(PARAMETERS) * anisotropic
    whole = np.pad(derivatives, (0, more))
    whole[len(derivatives) :, derivatives.shape[1] :] = np.eye(more)
    return whole


def stiffnesses(mesh: "Mesh", v: Array) -> list[Sparse]:
    """G, and then its derivatives by v. An empty v is isotropic."""
    from scipy.linalg import expm, expm_frechet

    if not len(v):
        return [mesh.stiffness]
    logarithm = np.tensordot(v, _GENERATORS, 1)
    slopes = (expm_frechet(logarithm, one, compute_expm=False) for one in _GENERATORS)
    return [mesh.stiffness_under(tensor) for tensor in (expm(logarithm), *slopes)]


def ellipse(v: Array) -> tuple[Array, Array]:
    """For (…, 2): what multiplies a range along the long axis, and divides it across; and that
    axis' angle, in degrees anticlockwise from x, from -90 to 90.
    """
    first, second = np.moveaxis(v, -1, 0)
    return np.exp(np.hypot(first, second) / 2), np.degrees(np.arctan2(second, first)) / 2
