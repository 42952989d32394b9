"""Subdomains: graph partitions, their overlaps, and slabs of time."""

from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.selected.bisection import bisect


def graph_of(edges: Array, nodes: int) -> Sparse:
    upper = sp.coo_array((np.ones(len(edges)), tuple(edges.T)), (nodes, nodes))
    return sp.csr_array(upper + upper.T)


def split_graph(graph: Sparse, parts: int) -> Array:
    """The part of each vertex, by METIS where it is installed. Some parts may be empty."""
    if parts == 1:
        return np.zeros(graph.shape[0], int)
    links = sp.csr_array(sp.triu(graph, 1) != 0)
    links = sp.csr_array(links + links.T)
    parts = min(parts, graph.shape[0])
    if find_spec("pymetis") is None:
        return bisect(links, parts)
    import pymetis

    adjacency = pymetis.CSRAdjacency(links.indptr, links.indices)
    return np.array(pymetis.part_graph(parts, adjacency)[1], dtype=int)


def grow(graph: Sparse, vertices: Array, distance: int) -> Array:
    """The vertices within `distance` links of `vertices`, in rising order."""
    member = np.zeros(graph.shape[0], bool)
    member[vertices] = True
    rim = vertices
    for _ in range(distance):
        near = np.unique(graph[rim].indices)
        rim = near[~member[near]]
        if not len(rim):
            break
        member[rim] = True
    return np.flatnonzero(member)


@dataclass(frozen=True)
class Subdomain:
    """The time steps from `start` up to `stop` on one patch of the mesh, with its overlaps.

    `overlap` counts time steps and `rings` counts mesh edges.
    """

    start: int
    stop: int
    patch: int
    overlap: int
    rings: int

    def extended(self, total: int) -> range:
        return range(max(0, self.start - self.overlap), min(total, self.stop + self.overlap))

    def longer(self) -> "Subdomain":
        return replace(self, overlap=2 * self.overlap + 1)

    def wider(self) -> "Subdomain":
        return replace(self, rings=self.rings + 2)


@dataclass(frozen=True)
class Partition:
    """Slabs of time between `bounds`, crossed with the patches that `patch` gives each node."""

    bounds: Array
    patch: Array
    overlap: int
    rings: int

    def subdomains(self) -> list[Subdomain]:
        return [
            Subdomain(int(start), int(stop), int(patch), self.overlap, self.rings)
            for start, stop in zip(self.bounds[:-1], self.bounds[1:], strict=True)
            for patch in np.unique(self.patch)
        ]
