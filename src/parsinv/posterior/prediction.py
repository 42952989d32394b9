"""The posterior mean and sd of the noise-free value at any places and times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.meshes.mesh import Mesh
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
            form, w = _given_effects(design, mesh, moments, lasting), design.space.weights
            given = np.einsum(
                "rc,rc->r", form, np.hstack([w**2, w[:, [1, 2, 0]] * w[:, [2, 0, 1]]])
            )
            variance[some] += given
            if between is not None:
                between[some] = evened(form.T[:3], form @ np.full(6, 1 / 9), w) - given
    return mean + targets.offset, np.sqrt(np.where(variance >= 0, variance, np.nan))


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
    """The variance of the field and the lasting terms together, as a form in a row's weights on its
    corners: the coefficients of their three squares, and of the three products across a side.
    """
    nodes, steps, shares = len(mesh.nodes), design.time.index, design.time.weights
    slots = np.hstack([design.space.index, nodes + mesh.face_edges[design.faces]])

    def at(table: Array, side: int, columns: Array) -> Array:
        return table.take(table.shape[1] * steps[:, side, None] + columns)

    form = np.zeros(slots.shape)
    for side, share in enumerate(shares.T):
        if share.any():
            form += share[:, None] ** 2 * at(moments.same, side, slots)
    form[:, 3:] *= 2
    if (both := 2 * shares.prod(axis=1, keepdims=True)).any():
        form += both * at(moments.following, 0, slots)
        form[:, 3:] += both * at(moments.following, 0, slots[:, 3:] + len(mesh.edges))
    if lasting:
        assert moments.cross is not None
        lasting.add_variance(design, slots, moments.cross, form)
    return form
