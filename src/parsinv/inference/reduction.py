"""The observations, reduced to sums on a rank's share of the mesh."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.inference.regression import Reader, chunks, stacked
from parsinv.linalg.operators.kronecker import DataBlocks, sparse_to_band
from parsinv.linalg.rows import Rows
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import Interpolation, TimeMesh


class Located(Protocol):
    """Observations with their places on the meshes in space and time."""

    @property
    def mesh(self) -> Mesh: ...
    @property
    def time_mesh(self) -> TimeMesh: ...
    @property
    def times(self) -> Array: ...
    @property
    def faces(self) -> Array: ...
    @property
    def sites(self) -> Interpolation: ...
    @property
    def read(self) -> Reader: ...


@dataclass(frozen=True)
class Sums:
    """`data` is AᵀA and `loads` is AᵀZ on a rank's steps; `gram` is ZᵀZ over all `count` rows."""

    data: DataBlocks
    loads: Array
    gram: Array
    count: int


def reduce(data: Located, mixing: Array, rows: Rows, bandwidth: int) -> Sums:
    """Read the observations that touch the steps of `rows`. Z is `mixing` (covariates, value)."""
    team, time_mesh, nodes = rows.team, data.time_mesh, len(data.mesh.nodes)
    located = time_mesh.locate(data.times)
    in_time = replace(located, weights=np.nan_to_num(located.weights)).matrix(time_mesh.count)
    in_space, site_blocks = data.sites.matrix(nodes), _site_blocks(data)
    own = sp.csr_array(in_time.T)[rows.own]
    pairs = [own.multiply(own)]
    if (in_time.data != 1).any():
        padded = sp.vstack([own[:1] * 0, in_time.T, own[:1] * 0], format="csr")
        pairs = [own.multiply(padded[rows.start + lag : rows.stop + lag]) for lag in range(3)]

    loads = np.zeros((len(mixing), own.shape[0], nodes))
    blocks = np.zeros((len(pairs), own.shape[0], site_blocks.shape[1]))
    gram, counts = np.zeros(mixing.shape), np.zeros(len(data.times))
    touching = range(own.indices.min(), own.indices.max() + 1) if own.nnz else range(0)
    first_knot = located.index[:, 0] + (located.weights[:, 0] == 0)
    for times in chunks(touching, in_space.shape[0]):
        observed, stack = stacked(data.read, times)
        stack = np.tensordot(mixing, stack, 1)
        reached = np.flatnonzero(np.diff(own[:, times].indptr))
        for load, layer in zip(loads, stack, strict=True):
            load[reached] += own[reached][:, times] @ (layer @ in_space)
        per_time = observed.astype(float) @ site_blocks
        for block, pair in zip(blocks, pairs, strict=True):
            block[reached] += sp.csr_array(pair)[reached][:, times] @ per_time
        counted = first_knot[times] >= rows.start
        flat = stack[:, counted].reshape(len(stack), -1)
        gram += flat @ flat.T
        counts[times] = observed.sum(axis=1) * counted

    counts = team.sum(counts)
    weight = sparse_to_band(in_time.T @ sp.diags_array(counts) @ in_time, bandwidth)
    busy = max(1, int(np.count_nonzero(weight.sum(axis=1))))
    weight *= busy / max(1, counts.sum())
    summed = DataBlocks(data.mesh.edges, blocks, weight, team.sum(blocks.sum(axis=(0, 1))) / busy)
    return Sums(summed, loads, team.sum(gram), int(counts.sum()))


def _site_blocks(data: Located) -> Sparse:
    """Row s is site s's contribution to a block of AᵀA, as `DataBlocks` stores it."""
    nodes, weights = len(data.mesh.nodes), data.sites.weights
    slots = np.hstack([data.sites.index, nodes + data.mesh.face_edges[data.faces]])
    values = np.hstack([weights**2, weights[:, [1, 2, 0]] * weights[:, [2, 0, 1]]])
    return Interpolation(slots, values).matrix(nodes + len(data.mesh.edges))
