"""The posterior, from the selected inverse of a sparse factor."""

import numpy as np
import scipy.sparse as sp

from parsinv.backends.factored.sparse import SparseFactor
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.linalg.selected.patch import kept_pairs
from parsinv.linalg.selected.tally import SelectedInverse
from parsinv.model.meshes.projection import Interpolation
from parsinv.posterior.lasting import LastingPosterior
from parsinv.posterior.marginals import LastingMarginals, Marginals
from parsinv.posterior.slots import cross_products

Pairs = tuple[Array, Array]


def wanted_pairs(source: Source) -> dict[str, Pairs]:
    """The pairs of unknowns whose covariances predictions need, most of them by time step."""
    nodes, steps, mesh = len(source.mesh.nodes), source.field_steps, source.mesh
    starts, (same, following) = nodes * np.arange(steps)[:, None], kept_pairs(mesh.edges, nodes)
    pairs = {
        "same": (starts + same[:, 0], starts + same[:, 1]),
        "following": (starts[:-1] + following[:, 0], starts[1:] + following[:, 1]),
    }
    if unknowns := source.unknowns:
        cross, first = (
            cross_products(unknowns, source.sites.index, source.sites.weights),
            nodes * steps,
        )
        pairs["cross"] = starts + cross.left, 0 * starts + first + cross.right
        corners = np.vstack([mesh.faces, source.sites.index])
        site = np.r_[np.full(len(mesh.faces), -1), np.arange(unknowns.sites)]
        places = Interpolation(corners, np.ones(corners.shape))
        members = unknowns.rows(places, site, np.ones((len(site), len(unknowns.term))))
        joined = members.matrix(unknowns.size)
        row, column = sp.coo_array(sp.triu(joined.T @ joined)).coords
        pairs["lasting"] = first + row, first + column
    return pairs


def by_step(source: Source, values: Array, width: int) -> Array:
    """From (…, step · width) to (…, knot, width). A field that is absent has zeros."""
    shape = *values.shape[:-1], source.time_mesh.count, width
    return values.reshape(shape) if source.field_steps else np.zeros(shape)


def marginals(source: Source, factor: SparseFactor, mean: Array) -> Marginals:
    """On all time steps. The factor must hold the `wanted_pairs`."""
    pairs, size = wanted_pairs(source), len(mean)
    basis, nodes = source.regression.basis, len(source.mesh.nodes)
    first, last = source.field_steps * nodes, size - len(basis)
    with_effects = factor.solve(np.eye(len(basis), size, last))
    covariance = with_effects[:, last:]
    shares = np.linalg.solve(np.linalg.cholesky(covariance), with_effects)
    loading = -np.linalg.solve(covariance @ basis.T, with_effects)

    def given_effects(name: str) -> Array:
        rows, columns = pairs[name]
        return factor.covariances(rows, columns) - sum(row[rows] * row[columns] for row in shares)

    def on_knots(values: Array) -> Array:
        return np.pad(values, ((0, source.time_mesh.count - len(values)), (0, 0)))

    sd = np.sqrt(factor.covariances(*[np.arange(last)] * 2))
    same, following = (on_knots(given_effects(name)) for name in ("same", "following"))
    lasting, nothing = None, np.zeros((source.time_mesh.count, nodes))
    if unknowns := source.unknowns:
        where = pairs["lasting"][0] - first, pairs["lasting"][1] - first
        upper = sp.csr_array((given_effects("lasting"), where), (unknowns.size,) * 2)
        own = LastingPosterior(unknowns, mean[first:last], loading[:, first:last], upper)
        cross = cross_products(unknowns, source.sites.index, source.sites.weights)
        summing = sp.csr_array((cross.weights, (np.arange(len(cross.slots)), cross.slots)))
        lasting = LastingMarginals(own, sd[first:], on_knots(given_effects("cross") @ summing), 0)
    return Marginals(
        by_step(source, mean[:first], nodes),
        by_step(source, sd[:first], nodes),
        nothing,
        by_step(source, loading[:, :first], nodes),
        SelectedInverse(same, following, nothing, np.zeros(0), np.zeros((0, 0))),
        basis @ mean[last:],
        basis @ covariance @ basis.T,
        0.0,
        lasting,
    )
