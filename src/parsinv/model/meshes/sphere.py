"""The icosahedral mesh of a sphere, and spherical coordinates."""

from itertools import product

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.meshes.mesh import Mesh

EARTH_RADIUS_KM = 6371.0088

_LONGEST_EDGE = 1.3232
"""No edge of the unit mesh is longer than this, divided by the frequency."""


def unit_vectors(lon: Array, lat: Array) -> Array:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def lon_lat(points: Array) -> tuple[Array, Array]:
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def frequency_for_edge(max_edge: float, radius: float) -> int:
    return int(np.ceil(_LONGEST_EDGE * radius / max_edge))


def frequency_for_nodes(nodes: int) -> int:
    return max(1, round(np.sqrt((nodes - 2) / 10)))


def icosphere(frequency: int, radius: float = 1.0) -> Mesh:
    """Cut each edge of an icosahedron into `frequency` parts: 10 frequency² + 2 nodes."""
    from scipy.spatial import ConvexHull

    golden = (1 + np.sqrt(5)) / 2
    corners = np.array(
        [np.roll([0, a, b * golden], k) for a, b, k in product((-1, 1), (-1, 1), range(3))]
    )
    splits = [
        (i, j, frequency - i - j) for i in range(frequency + 1) for j in range(frequency + 1 - i)
    ]
    weights = np.array(splits) @ np.eye(12, dtype=int)[ConvexHull(corners).simplices]
    points = np.unique(weights.reshape(-1, 12), axis=0) @ corners
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    points = points[np.argsort(points[:, 2].round(9), kind="stable")]
    faces = ConvexHull(points).simplices
    inward = np.linalg.det(points[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    return Mesh(radius * points, faces.astype(np.int64))
