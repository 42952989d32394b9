"""A quality triangulation of a non-convex hull of sites, with a coarser margin around it.

The work is done on coordinates scaled to unit extent and rounded, so that the mesh does not
depend on the units.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pythoncdt as cdt
import shapely
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import KDTree

from parsinv.base.arrays import Array
from parsinv.errors import InputError
from parsinv.linalg.selected.partition import graph_of
from parsinv.model.meshes.barrier import as_meshed, shore_nodes, with_land
from parsinv.model.meshes.hull import bulk_extent, extent, outline, thin
from parsinv.model.meshes.mesh import Mesh

MAX_NODES = 200_000  # Stops a max_edge in the wrong units before it fills the memory.
MIN_ANGLE = 25.0  # Degrees. More gives rounder triangles, but more of them.

_FEW_SITES = 250  # Beyond, a node at each site, with those between, outgrows the default mesh.
_DEFAULT_NODES = 900  # Detail against time: the dense blocks cost the cube of this.
_DIGITS = 7  # Coarse enough that a change of units rounds to the same points.
_LATTICE = 0.95  # In longest edges. Just below 1, so that no edge of the lattice is split.


@dataclass(frozen=True)
class MeshOptions:
    """Lengths are in the sites' units. Whatever is None is derived from the sites."""

    max_edge: float | None = None
    nodes: int | None = None
    margin: float | None = None
    cutoff: float | None = None
    at_sites: bool | None = None


def default_nodes(sites: int) -> int:
    return min(_DEFAULT_NODES, max(sites, 200))


def check_size(nodes: float, max_edge: float) -> None:
    if nodes > MAX_NODES:
        raise InputError(
            f"mesh.max_edge: {max_edge:g} would need about {nodes:,.0f} nodes, and the limit is "
            f"{MAX_NODES:,}. Raise it: it is in km for lon/lat data, else in the data's units."
        )


def triangulate(sites: Array, options: MeshOptions, land: Any = None) -> tuple[Mesh, float]:
    """The mesh, and the longest edge that it allows within the sites' hull. `land` is a barrier."""
    sites = np.unique(sites, axis=0)
    size = extent(sites) or 10 * (options.max_edge or 0)
    if not size:
        raise InputError(
            "all sites are at one point, so the data set no spatial scale. Check the coordinate "
            "columns in data.columns, or set mesh.max_edge."
        )
    centre = (sites.min(axis=0) + sites.max(axis=0)) / 2

    def scaled(length: float | None, default: float) -> float:
        return round(default if length is None else length / size, _DIGITS + 3)

    points = ((sites - centre) / size).round(_DIGITS)
    bulk, hull = bulk_extent(points), outline(points)
    margin = scaled(options.margin, 1.0)
    few = len(sites) <= _FEW_SITES and (options.nodes is None or 3 * len(sites) <= options.nodes)
    at_sites = few if options.at_sites is None else options.at_sites

    def build(edge: float) -> Mesh:
        check_size(hull.area / (np.sqrt(0.75) * (_LATTICE * edge) ** 2), edge * size)
        seeds = points[:0]
        if at_sites:
            seeds = thin(points, max(scaled(options.cutoff, edge / 20), 1e-5), points)
        if land is None:
            return _refine(hull, seeds, edge, margin)
        shape = as_meshed(shapely.transform(land, lambda x: (x - centre) / size), edge)
        shore = shore_nodes(shape, hull.buffer(1.2 * edge), edge)
        if len(shore) and len(seeds):
            seeds = seeds[KDTree(shore).query(seeds)[0] > edge / 4]
        return with_land(_refine(hull, np.r_[shore, seeds], edge, margin), shape, points)

    edge = scaled(options.max_edge, bulk / 8)
    mesh = build(edge)
    if options.max_edge is None and (options.nodes is not None or not at_sites):
        target = options.nodes or default_nodes(len(sites))
        tried = [(edge, mesh)]
        # The count is a ragged function of the edge, so keep the best of several tries.
        while len(tried) < 30 and abs(len(mesh.nodes) / target - 1) > 0.005:
            power = 0.55 if len(tried) < 4 else 0.3 / (1 + len(tried) % 3)
            edge = round(min(edge * (len(mesh.nodes) / target) ** power, 1.0), _DIGITS)
            mesh = build(edge)
            tried.append((edge, mesh))
        edge, mesh = min(tried, key=lambda trial: abs(len(trial[1].nodes) - target))

    nodes = centre + size * mesh.nodes
    distance, nearest = KDTree(mesh.nodes).query(points)
    nodes[nearest[distance == 0]] = sites[distance == 0]
    order = reverse_cuthill_mckee(graph_of(mesh.edges, len(nodes)), symmetric_mode=True)
    return Mesh(nodes[order], np.argsort(order)[mesh.faces], mesh.land), edge * size


def _lattice(region: Any, spacing: float) -> Array:
    """The points of an equilateral lattice that lie in `region`."""
    found = [np.zeros((0, 2))]
    for part in shapely.get_parts(region):
        west, south, east, north = np.array(part.bounds) / spacing
        i, j = np.meshgrid(
            np.arange(np.floor(west) - 1, east + 1),
            np.arange(np.floor(south / np.sqrt(0.75)), north / np.sqrt(0.75) + 1),
        )
        x, y = spacing * (i + j % 2 / 2), spacing * np.sqrt(0.75) * j
        inside = shapely.contains_xy(part, x, y)
        found.append(np.column_stack([x[inside], y[inside]]))
    return np.concatenate(found)


def _refine(hull: Any, seeds: Array, edge: float, margin: float) -> Mesh:
    """Delaunay refinement: no angle below `MIN_ANGLE`, and no edge above its zone's limit."""
    margin = max(margin, 1.5 * edge)
    coarse = max(2 * edge, margin / 2)
    outer = hull.buffer(2 * margin).buffer(-margin)
    if outer.geom_type != "Polygon":
        outer = hull.convex_hull.buffer(margin)
    count = max(8, int(np.ceil(outer.exterior.length / min(coarse, margin))))
    boundary = shapely.get_coordinates(
        shapely.line_interpolate_point(outer.exterior, np.arange(count) / count, normalized=True)
    )
    lattice = _lattice(hull.buffer(0.75 * edge), _LATTICE * edge)
    if len(seeds):
        lattice = lattice[KDTree(seeds).query(lattice)[0] > 0.6 * edge]
    points = np.concatenate([seeds, lattice])
    shapely.prepare(hull)
    for _ in range(30):
        mesh = _delaunay(boundary, points)
        ends = mesh.nodes[mesh.edges]
        long = np.flatnonzero(mesh.edge_lengths > edge * (1 + 1e-6))
        inner = shapely.intersects(hull, shapely.linestrings(ends[long]))
        long = long[inner | (mesh.edge_lengths[long] > 1.5 * coarse)]
        if not len(long):
            break
        middles = thin(
            ends[long].mean(axis=1), 0.45 * edge, -mesh.edge_lengths[long, None].round(9)
        )
        rim = mesh.edges[np.bincount(mesh.face_edges.ravel()) == 1]
        points = np.concatenate([np.delete(mesh.nodes, np.unique(rim), axis=0), middles])
    return mesh


def _delaunay(boundary: Array, points: Array) -> Mesh:
    triangulation: Any = cdt.Triangulation(
        cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 0.0
    )
    triangulation.insert_vertices(np.concatenate([boundary, points]))
    ring = np.arange(len(boundary), dtype=np.uintc)
    triangulation.insert_edges(np.column_stack([ring, np.roll(ring, -1)]))
    outside = triangulation.collect_outer_triangles()
    triangulation.refine_triangles(
        MAX_NODES, cdt.RefinementCriterion.SMALLEST_ANGLE, np.radians(MIN_ANGLE), outside, 1e-7
    )
    triangulation.finalize_triangulation(outside)
    vertices = triangulation.vertices_array()
    used, faces = np.unique(triangulation.triangles_array()["vertices"], return_inverse=True)
    return Mesh(np.column_stack([vertices["x"], vertices["y"]])[used], faces.reshape(-1, 3))
