"""The posterior mean and sd of the noise-free value at any places and times."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import Interpolation
from parsinv.posterior.design import Design
from parsinv.posterior.lasting import LastingPosterior

_BLOCK_UNKNOWNS = 1 << 18
"""Of the field, read at once: more take memory, and fewer take more reads."""

_CHUNK_NUMBERS = 1 << 18
"""Targets × effects at once: 2 MB, which stays in the processor's cache."""


class Draw(NamedTuple):
    """A rank's steps of the field, the lasting unknowns if there are any, and the effects."""

    field: Array
    lasting: Array
    effects: Array

    @property
    def latent(self) -> Array:
        """The columns of `Design.on_latent`, for one draw or for each of a stack."""
        return np.concatenate([self.field.reshape(*self.field.shape[:-2], -1), self.lasting], -1)


class Moments(NamedTuple):
    """The arrays of `Marginals` on some time steps; covariances as in `SelectedInverse`."""

    mean: Array
    loading: Array
    same: Array
    following: Array
    cross: Array | None = None


@dataclass(frozen=True)
class Posterior:
    """A finished fit, whose field is read a few time steps at a time, as is any `spread`."""

    moments: Callable[[slice], Moments]
    effect_mean: Array
    effect_covariance: Array
    lasting: LastingPosterior | None = None
    spread: Callable[[slice], Draw] | None = None


def predict(
    posterior: Posterior, mesh: Mesh, targets: Design, between: Array | None = None
) -> tuple[Array, Array]:
    """NaN where a target is not usable. No target's result depends on the others.

    With β = its mean + R z and z white, a target's variance is that given β plus the squared
    norm of its loading on z. `between` receives what would even out the mesh's lattice.
    """
    mean, variance = np.full((2, len(targets.faces)), np.nan)
    rows, nodes = np.flatnonzero(targets.usable), len(mesh.nodes)
    blocks = targets.time.index[:, 0] // max(1, _BLOCK_UNKNOWNS // nodes)
    # The rows at one place follow each other, since they share the lasting terms' covariances.
    rows = rows[np.lexsort((targets.site[rows], targets.faces[rows], blocks[rows]))]
    root, lasting = np.linalg.cholesky(posterior.effect_covariance), posterior.lasting
    chunk = max(1, _CHUNK_NUMBERS // (1 + len(root)))
    unknowns = lasting.unknowns if lasting else None
    of_lasting = [(lasting.mean, lasting.loading.T @ root)] if lasting else []
    for group in np.split(rows, np.flatnonzero(np.diff(blocks[rows])) + 1) if len(rows) else []:
        first, last = (steps := targets.time.index[group, 0]).min(), steps.max()
        moments = posterior.moments(slice(first, last + 2))
        of_field = zip(moments.mean, np.moveaxis(moments.loading, 0, -1) @ root, strict=True)
        centre, loading = map(np.concatenate, zip(*of_field, *of_lasting, strict=True))
        for start in range(0, len(group), chunk):
            design = targets.take(some := group[start : start + chunk]).counted_from(first)
            latent = design.on_latent(len(moments.mean), nodes, unknowns).matrix(len(centre))
            mean[some] = latent @ centre + design.covariates @ posterior.effect_mean
            on_white = design.covariates @ root
            on_white -= latent @ loading
            variance[some] = np.einsum("re,re->r", on_white, on_white)
            variance[some] += (given := _given_effects(design, mesh, moments, lasting))
            if between is not None:
                between[some] = _evened_given(design, mesh, moments, lasting) - given
    return mean, np.sqrt(np.where(variance >= 0, variance, np.nan))


def _evened_given(
    design: Design, mesh: Mesh, moments: Moments, lasting: LastingPosterior | None
) -> Array:
    space = design.space
    points = (np.broadcast_to(x, space.weights.shape) for x in (*np.eye(3), np.full(3, 1 / 3)))
    there = (replace(design, space=replace(space, weights=point)) for point in points)
    *corners, centre = (_given_effects(one, mesh, moments, lasting) for one in there)
    return evened(np.array(corners), centre, space.weights)


def evened(corners: Array, centre: Array, weights: Array) -> Array:
    """A variance without the mesh's lattice. Linear elements have too much at the nodes, and too
    little between them, where they average the corners' errors. So the `corners`' variances are
    interpolated, and scaled halfway down to that at the triangle's `centre`.
    """
    share = (1 + centre / corners.mean(axis=0).clip(1e-300)) / 2
    return share * np.einsum("rc,c...r->...r", weights, corners)


def _given_effects(
    design: Design, mesh: Mesh, moments: Moments, lasting: LastingPosterior | None
) -> Array:
    """The variance of the field and the lasting terms together."""
    corners, weights = design.space.index, design.space.weights
    sides = len(mesh.nodes) + mesh.face_edges[design.faces]
    squares, products = weights**2, weights[:, [1, 2, 0]] * weights[:, [2, 0, 1]]
    steps, shares = design.time.index, design.time.weights

    def at(table: Array, side: int, columns: Array, by: Array) -> Array:
        return np.einsum(
            "rc,rc->r", table.take(table.shape[1] * steps[:, side, None] + columns), by
        )

    variance = np.zeros(len(steps))
    for side, share in enumerate(shares.T):
        if share.any():
            on_nodes = at(moments.same, side, corners, squares)
            variance += share**2 * (on_nodes + 2 * at(moments.same, side, sides, products))
    if (both := shares.prod(axis=1)).any():
        pairs = (corners, squares), (sides, products), (sides + len(mesh.edges), products)
        variance += 2 * both * sum(at(moments.following, 0, *pair) for pair in pairs)
    if lasting:
        assert moments.cross is not None
        on_mesh = Interpolation(np.hstack([corners, sides]), np.hstack([squares, products]))
        variance += lasting.variance(design, on_mesh, moments.cross)
    return variance
