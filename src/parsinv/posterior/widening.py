"""Adds θ's uncertainty to the marginals, in the form that they have at a fixed θ.

So predictions read an integrated fit as they do any other.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array
from parsinv.linalg.lasting.tally import Products
from parsinv.linalg.rows import Rows
from parsinv.linalg.selected.patch import kept_pairs
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import Interpolation
from parsinv.posterior.marginals import Marginals
from parsinv.posterior.prediction import Draw
from parsinv.posterior.slots import cross_products


@dataclass(frozen=True)
class Widening:
    """For marginals on the steps of `rows`."""

    mesh: Mesh
    sites: Interpolation
    rows: Rows

    def widened(self, found: Marginals, more: Draw) -> Marginals:
        """With the outer products of a stack added to the covariance of all unknowns.

        The stack and the effects' own spread are rotated until only the first few move the
        effects. Those give the loadings. The others join the covariance given the effects, and are
        kept as `spread`.
        """
        every = Draw(*map(np.concatenate, zip(_effects_spread(found), more, strict=True)))
        rotation, root = np.linalg.qr(every.effects, "complete")
        count = root.shape[1]
        to_loading = -np.linalg.solve(root[:count], rotation.T[:count])
        rest = Draw(*(np.tensordot(rotation.T[count:], part, 1) for part in every))
        same, following = map(Products.of_pairs, kept_pairs(self.mesh.edges, len(self.mesh.nodes)))
        later = np.concatenate([rest.field[:, 1:], self.rows.halo(rest.field, 1)[1]], axis=1)
        inverse = replace(
            found.inverse,
            same=same.plus(found.inverse.same, rest.field, rest.field),
            following=following.plus(found.inverse.following, rest.field, later),
        )
        if lasting := found.lasting:
            own, upper = lasting.posterior, lasting.posterior.covariance.tocoo()
            added = np.einsum("kp,kp->p", rest.lasting[:, upper.row], rest.lasting[:, upper.col])
            covariance = sp.csr_array((upper.data + added, upper.coords), upper.shape)
            cross = cross_products(own.unknowns, self.sites.index, self.sites.weights)
            lasting = replace(
                lasting,
                posterior=replace(own, loading=to_loading @ every.lasting, covariance=covariance),
                sd=np.sqrt(lasting.sd**2 + np.sum(more.lasting**2, axis=0)),
                cross=cross.plus(lasting.cross, rest.field, rest.lasting[:, None]),
            )
        return replace(
            found,
            sd=np.sqrt(found.sd**2 + np.einsum("ktn,ktn->tn", more.field, more.field)),
            loading=np.tensordot(to_loading, every.field, 1),
            inverse=inverse,
            effect_covariance=root.T @ root,
            lasting=lasting,
            spread=rest,
        )

    def mixed(self, first: Marginals, second: Marginals, share: float) -> Marginals:
        """The moments of their mixture, in which the second has this `share`."""

        def blend(a: Array, b: Array) -> Array:
            return (1 - share) * a + share * b

        means = first.centre, second.centre
        apart = (np.sqrt(share * (1 - share)) * (a - b)[None] for a, b in zip(*means, strict=True))
        theirs = (np.sqrt(share) * part for part in _effects_spread(second))
        more = Draw(*map(np.concatenate, zip(apart, theirs, strict=True)))
        own = Draw(*(np.sum(part**2, axis=0) for part in _effects_spread(second)))
        inverse = replace(
            first.inverse,
            same=blend(first.inverse.same, second.inverse.same),
            following=blend(first.inverse.following, second.inverse.following),
        )
        if (lasting := first.lasting) and (other := second.lasting):
            covariance = lasting.posterior.covariance.copy()
            covariance.data = blend(covariance.data, other.posterior.covariance.data)
            lasting = replace(
                lasting,
                posterior=replace(lasting.posterior, covariance=covariance),
                sd=np.sqrt(blend(lasting.sd**2, (other.sd**2 - own.lasting).clip(0))),
                cross=blend(lasting.cross, other.cross),
            )
        within = replace(
            first,
            sd=np.sqrt(blend(first.sd**2, (second.sd**2 - own.field).clip(0))),
            inverse=inverse,
            effect_covariance=(1 - share) * first.effect_covariance,
            lasting=lasting,
        )
        mean = Draw(*map(blend, *means))
        return replace(self.widened(within.moved(mean, first.mode), more), spread=None)


def _effects_spread(found: Marginals) -> Draw:
    """A stack whose outer products sum to the covariance that the effects explain."""
    root = np.linalg.cholesky(found.effect_covariance).T
    on_lasting = found.lasting.posterior.loading if found.lasting else root[:, :0]
    return Draw(-np.tensordot(root, found.loading, 1), -root @ on_lasting, root)
