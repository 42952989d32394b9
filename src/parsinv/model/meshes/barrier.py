"""Land on a mesh: the nodes that follow its shores, and the faces that it covers."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from parsinv.base.arrays import Array
from parsinv.model.meshes.hull import thin
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import locate

_NARROWEST = 0.5
"""In edges. Narrower land is widened to this, or its two shores would share their nodes."""

_SPACING, _CLOSEST, _DETAIL = 0.7, 0.25, 0.1
"""In edges: of the nodes along a shore, at most and at least; and how far they may stray."""

_PIECE = 0.05
"""Of a face's area. Land that parts it into two such pieces of sea runs through it."""


def as_meshed(land: Any, edge: float) -> Any:
    """Without islets and the finest detail, and nowhere too narrow."""
    parts, reach = shapely.get_parts(land), _NARROWEST * edge / 2
    kept = parts[shapely.minimum_bounding_radius(parts) > 2 * reach]
    land = shapely.union_all(shapely.simplify(kept, _DETAIL * edge))
    broad = land.buffer(-reach, join_style="mitre").buffer(1.5 * reach, join_style="mitre")
    return land.union(land.difference(broad).buffer(reach, quad_segs=1))


def shore_nodes(land: Any, region: Any, edge: float) -> Array:
    if land.is_empty:
        return np.zeros((0, 2))
    shores = shapely.segmentize(land.boundary.intersection(region), _SPACING * edge)
    points = shapely.get_coordinates(shores)
    return thin(points, _CLOSEST * edge, points) if len(points) else points


def with_land(mesh: Mesh, land: Any, sites: Array) -> Mesh:
    """A face is land if most of it is, or if land runs through it. No site is left inland."""
    triangles = shapely.polygons(mesh.nodes[mesh.faces])
    shapely.prepare(land)
    touched = np.flatnonzero(shapely.intersects(land, triangles))
    sea = shapely.difference(triangles[touched], land)
    pieces, owner = shapely.get_parts(sea, return_index=True)
    large = owner[shapely.area(pieces) > _PIECE * mesh.areas[touched[owner]]]
    dry = np.zeros(len(triangles), bool)
    dry[touched] = shapely.area(sea) < mesh.areas[touched] / 2
    dry[touched] |= np.bincount(large, minlength=len(touched)) > 1
    held = (faces := locate(mesh, sites)[0])[faces >= 0]
    dry[held[replace(mesh, land=dry.copy()).inland[mesh.faces[held]].any(axis=1)]] = False
    return replace(mesh, land=dry)
