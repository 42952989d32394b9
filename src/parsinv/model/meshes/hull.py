"""The sites' convex hull, on the plane or the sphere, and their non-convex outline."""

from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from parsinv.base.arrays import Array


def within_hull(sites: Array, points: Array, reach: float = 0.0) -> Array:
    """Which `points` lie within `reach` of the hull. Sites that span a sphere enclose all of it."""
    if sites.shape[1] == 3:
        radius, centre = np.linalg.norm(sites[0]), sites.mean(axis=0)
        if (sites @ centre <= 0.05 * radius * np.linalg.norm(centre)).any():
            return np.isfinite(points.sum(axis=1))
        # The gnomonic projection turns great circles into straight lines.
        axes = np.linalg.svd(centre[None])[2]
        axes[0] = centre / np.linalg.norm(centre)
        turned, others = sites @ axes.T, points @ axes.T
        front = others[:, :1] > 0
        flat = others[:, 1:] / np.where(front, others[:, :1], np.nan)
        return within_hull(turned[:, 1:] / turned[:, :1], flat, reach / radius)
    slack = 1e-9 * np.ptp(sites, axis=0).max()
    hull = shapely.linestrings(np.vstack([sites, sites[:1]])).convex_hull.buffer(reach + slack)
    return np.asarray(shapely.intersects_xy(hull, *points.T))


def extent(points: Array) -> float:
    """The diagonal of the bounding box."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def bulk_extent(points: Array) -> float:
    """The extent of most of the points, which a far outlier does not move."""
    whole = extent(points) or 1.0
    bulk = 3 * float(np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1)))
    return float(np.clip(bulk, whole / 1000, whole)) if len(points) > 3 else whole


def thin(points: Array, distance: float, order_by: Array) -> Array:
    """Keep points, first come first served, so that none are within `distance` of each other."""
    tree, keep = KDTree(points), np.ones(len(points), bool)
    for i in np.lexsort(order_by.T):
        if keep[i]:
            keep[tree.query_ball_point(points[i], distance)] = False
            keep[i] = True
    return points[keep]


def outline(points: Array) -> Any:
    """A polygon around planar sites, with the gaps and bays filled in that are narrow for them."""
    size = bulk_extent(points)
    radius = size * max(0.15, 1.2 / np.sqrt(len(points)))

    def discs(centres: Array, radius: float) -> Any:
        return shapely.union_all(shapely.buffer(shapely.points(centres), radius, quad_segs=4))

    closed = discs(thin(points, size / 100, points), radius).buffer(size / 50 - radius)
    return shapely.union(closed, discs(points[~shapely.contains_xy(closed, *points.T)], size / 100))


def near_sites(sites: Array, points: Array, reach: float) -> Array:
    """Which `points` lie within `reach` of the outline, or of the convex hull on a sphere."""
    if sites.shape[1] == 3:
        return within_hull(sites, points, reach)
    area = outline(sites).buffer(reach)
    shapely.prepare(area)
    return np.asarray(shapely.intersects_xy(area, *points.T))
