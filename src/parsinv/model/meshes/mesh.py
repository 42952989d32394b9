"""Triangular meshes of the plane and the sphere, and their finite element matrices."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse

if TYPE_CHECKING:
    from parsinv.linalg.operators.dissection import Dissection


RANGE_ON_LAND = 0.1
"""As a share of that at sea. Less would block no better, and only make the precision stiffer."""


@dataclass(frozen=True)
class Mesh:
    """`nodes` is (n, 2) on the plane, or (n, 3) on a sphere about the origin; `faces` is (m, 3).

    On faces that are `land` a field's range is short (Bakka et al. 2019). That alone would raise
    its variance there by the square of the ratio, so the basis functions of the nodes `inland` are
    scaled to make up for it. Both change only C and G, so every model and solver takes a barrier.
    """

    nodes: Array
    faces: Array
    land: Array | None = None

    @property
    def radius(self) -> float | None:
        """The sphere's radius; None on the plane."""
        return float(np.linalg.norm(self.nodes[0])) if self.nodes.shape[1] == 3 else None

    @cached_property
    def _edge_table(self) -> tuple[Array, Array]:
        ends = np.sort(self.faces[:, [[1, 2], [2, 0], [0, 1]]].astype(np.int64), axis=2)
        codes, index = np.unique(ends[..., 0] * len(self.nodes) + ends[..., 1], return_inverse=True)
        return np.column_stack(np.divmod(codes, len(self.nodes))), index.reshape(-1, 3)

    @property
    def edges(self) -> Array:
        """(edges, 2), the lower node first, sorted."""
        return self._edge_table[0]

    @property
    def face_edges(self) -> Array:
        """(faces, 3): the edge opposite each corner."""
        return self._edge_table[1]

    @cached_property
    def edge_lengths(self) -> Array:
        return np.linalg.norm(np.diff(self.nodes[self.edges], axis=1)[:, 0], axis=1)

    @property
    def _sides(self) -> Array:
        corners = self.nodes[self.faces]
        return corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]

    @cached_property
    def _side_products(self) -> Array:
        return np.einsum("fid,fjd->fij", *[self._sides] * 2)

    @cached_property
    def areas(self) -> Array:
        gram = self._side_products
        return np.sqrt(np.maximum(gram[:, 0, 0] * gram[:, 1, 1] - gram[:, 0, 1] ** 2, 0)) / 2

    @cached_property
    def mass(self) -> Array:
        """The diagonal of the lumped mass matrix C."""
        shares = np.bincount(self.faces.ravel(), np.repeat(self.areas / 3, 3), len(self.nodes))
        return shares / np.where(self.inland, RANGE_ON_LAND**2, 1)

    @cached_property
    def inland(self) -> Array:
        """The nodes that have only land around them."""
        at_sea = self.faces if self.land is None else self.faces[~self.land]
        return np.bincount(at_sea.ravel(), minlength=len(self.nodes)) == 0

    @cached_property
    def stiffness(self) -> Sparse:
        """G, the integrals of the products of the basis functions' gradients."""
        return self._assembled(self._side_products)

    def stiffness_under(self, tensor: Array) -> Sparse:
        """The same with a symmetric 2 × 2 `tensor` between the gradients."""
        xx, xy, yy = self._by_direction
        return tensor[0, 0] * xx + tensor[0, 1] * xy + tensor[1, 1] * yy

    @cached_property
    def _by_direction(self) -> list[Sparse]:
        """A gradient is normal to the side across from its node."""
        x, y = self._sides[..., 1, None], -self._sides[..., 0, None]
        return [self._assembled(each) for each in (x * x.mT, x * y.mT + y * x.mT, y * y.mT)]

    def _assembled(self, products: Array) -> Sparse:
        local = products / (4 * self.areas[:, None, None])
        if self.land is not None:
            scales = np.where(self.land[:, None] & ~self.inland[self.faces], RANGE_ON_LAND, 1)
            local = local * scales[:, :, None] * scales[:, None]
        rows, columns = np.repeat(self.faces, 3, axis=1), np.tile(self.faces, 3)
        return sp.csr_array(
            (local.ravel(), (rows.ravel(), columns.ravel())), (len(self.nodes),) * 2
        )

    @cached_property
    def dissection(self) -> "Dissection":
        """For factoring matrices that join each node to its neighbours."""
        from parsinv.linalg.operators.dissection import Dissection

        joined = self._assembled(np.ones(self._side_products.shape))
        return Dissection(joined, self.nodes)
