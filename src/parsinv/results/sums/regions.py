"""The places that stand for a region, a box or a polygon, and their weights."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.geography.polygons import Polygons, inside
from parsinv.data.geography.raster import Raster
from parsinv.data.paths import expand
from parsinv.data.tables.sheet import listed
from parsinv.errors import InputError
from parsinv.results.fitted import Fitted, Places, columns_at
from parsinv.results.predictions.ground import columns_on, lattice
from parsinv.results.predictions.sea import at_sea
from parsinv.study.schema import Region, SummarySettings

_POINTS_ACROSS = 150
"""Of a box's lattice. More would follow its outline and its ground better, and cost more."""

_POINTS_OF_A_FILE, _FEWEST_ACROSS = 20_000, 8
"""A file's polygons share the first. Colorado's 64 counties then have points 4 km apart."""

_FINER, _FINEST = 4, 1500
"""A polygon's outline is followed so many times more closely than its points lie, and a raster
of weights cell by cell, up to so many across.
"""


class Extent(NamedTuple):
    """A region's places with their `shares` of it and their covariates, and its times."""

    name: str
    places: Places
    shares: Array
    columns: dict[str, Array | float]
    times: Array


def extents_of(fit: Fitted, settings: SummarySettings) -> list[Extent]:
    weights = None
    if settings.weights:
        weights = Raster(expand([settings.weights], "summaries.weights"), fit.system)
    extents = [
        one for region in settings.regions for one in _extents(fit, settings, region, weights)
    ]
    names = [extent.name for extent in extents]
    if any(region.file for region in settings.regions) and len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"summaries: two regions are called {twice}. Rename one.")
    return extents


def _times(fit: Fitted, region: Region) -> Array:
    ends = [
        fit.data.times[side]
        if given is None
        else fit.span(given, f"summaries: {region.name}")[side]
        for side, given in ((0, region.start), (-1, region.end))
    ]
    times = np.union1d(fit.data.times, fit.knots[fit.knots > fit.data.times[-1]])
    return fit.predictable(times[(times >= ends[0]) & (times <= ends[1])])


def _extents(
    fit: Fitted, settings: SummarySettings, region: Region, weights: Raster | None
) -> Iterator[Extent]:
    times = _times(fit, region)
    if region.file:
        found = _in_polygons(fit, region, weights)
    else:
        points, shares = _points(fit, fit.box(region.bbox), _POINTS_ACROSS, None, weights)
        kept = np.ones(len(points), bool) if region.bbox else fit.near(points, edges=0)
        found = {region.name: (points[kept], shares[kept])}
    every, shares = (np.concatenate(parts) for parts in zip(*found.values(), strict=True))
    if weights and not len(every):
        raise weights.misses(fit.data.sites.coordinates, f"the places of {region.name}")
    places, columns = fit.place(every), columns_on(fit, settings, "summaries", every)
    if not len(times) or not len(every) or not places.space.inside.all():
        raise InputError(
            f"summaries: {region.name}: the region must lie within the mesh and hold a time. Check "
            "that bbox is west, south, east, north in the data's units, and that start is before "
            "end."
        )
    grounded = settings.elevation or "elevation" in fit.data.rasters
    land = ~at_sea(fit, every) if grounded else np.ones(len(every), bool)
    usable = fit.repeated(places, times[:1], columns).usable
    owner = np.repeat(np.arange(len(found)), [len(points) for points, _ in found.values()])
    whole, known = (np.bincount(owner, shares * x, len(found)) for x in (land, land & usable))
    _point_out_lacking(region, np.array(list(found)), known / whole.clip(1e-300), bool(grounded))
    for number, name in enumerate(found):
        if len(rows := np.flatnonzero((owner == number) & land & usable)):
            own = shares[rows] / known[number]
            yield Extent(name, places.take(rows), own, columns_at(columns, rows), times)


def _point_out_lacking(region: Region, names: Array, share: Array, grounded: bool) -> None:
    """`share` is that of each region's land for which the rasters have values."""
    if not share.any():
        raise InputError(
            f"summaries: {region.name}: the region has no land with "
            f"{'a height' if grounded else 'all covariates'}. Check its place, and that any raster "
            "covers it."
        )
    if (lacking := share < 1 - 1e-9).any():
        log.warning(
            "summaries: %s: a raster lacks %s%.2g%% of the region, which the mean leaves out.",
            *(listed(names[lacking]), "up to " * (len(names) > 1), 100 * (1 - share.min())),
        )


def _in_polygons(
    fit: Fitted, region: Region, weights: Raster | None
) -> dict[str, tuple[Array, Array]]:
    """Those that lie mostly near the sites. Further out, the model only extrapolates."""
    polygons = Polygons(region, "summaries.regions", fit.system, fit.data.sites.coordinates)
    shapes = polygons.by_name(region.name)
    corners = [np.reshape(shape.bounds, (2, 2)) for shape in shapes.values()]
    tried = np.concatenate([lattice(*np.linspace(a, b, _FEWEST_ACROSS).T) for a, b in corners])
    close = np.asarray(fit.near(tried).reshape(len(shapes), -1).any(axis=1))
    if not close.any():
        raise polygons.misses()
    across = int(np.clip(np.sqrt(_POINTS_OF_A_FILE / close.sum()), _FEWEST_ACROSS, _POINTS_ACROSS))
    found = {
        name: _points(fit, np.array(shape.bounds), across, shape, weights)
        for (name, shape), wanted in zip(shapes.items(), close, strict=True)
        if wanted
    }
    if empty := [name for name, (points, _) in found.items() if not len(points)]:
        if weights and len(empty) == len(found):
            raise weights.misses(tried, f"the polygons of {polygons.path}")
        log.warning("summaries: these have no weight or area, and are left out: %s.", listed(empty))
    every = np.concatenate([points for points, _ in found.values()])
    ends = np.cumsum([len(points) for points, _ in found.values()])[:-1]
    near, meshed = (np.split(x, ends) for x in (fit.near(every), fit.place(every).space.inside))
    kept = {
        name: (points, shares)
        for (name, (points, shares)), own, within in zip(found.items(), near, meshed, strict=True)
        if within.all() and shares @ own > shares.sum() / 2
    }
    if not kept:
        raise polygons.misses()
    if far := [name for name in shapes if name not in kept and name not in empty]:
        log.warning(
            "summaries: %s of the %s regions of %s lie mostly far from the sites, and are left "
            "out: %s. Choose among them with where.",
            *(f"{len(far):,}", f"{len(shapes):,}", polygons.path, listed(far)),
        )
    return kept


def _points(
    fit: Fitted, box: Array, across: int, shape: Any, weights: Raster | None
) -> tuple[Array, Array]:
    """A lattice over the box. Each point has the weight of its cell's part of the `shape`, and
    lies at the centre of that weight.
    """
    geographic, finer = fit.data.sites.geographic, 1 if shape is None else _FINER
    if weights:
        finer = int(np.clip(2 * weights.cells_across(box) // across, finer, _FINEST // across))
    steps = np.arange(0.5, across * finer) / (across * finer)
    points = lattice(*(box[:2, None] + (box[2:] - box[:2])[:, None] * steps))
    row, column = np.divmod(np.arange(len(points)), across * finer)
    cell = row // finer * across + column // finer
    if shape is not None:
        kept = inside(shape, points, False)
        points, cell = points[kept], cell[kept]
    # Amounts in cells of so many degrees allow for the latitude already.
    shrinks = geographic and not (weights and weights.system.angular)
    weight = np.cos(np.radians(points[:, 1])) if shrinks else np.ones(len(points))
    if weights:
        amounts = np.nan_to_num(weights.at(points, nearest=True))
        if (amounts < 0).any():
            raise InputError(
                f"{weights.origin}: the weight {amounts.min():g} is negative. If it stands for "
                "missing, set it as the raster's nodata or _FillValue."
            )
        weight *= amounts
    total, *moments = (np.bincount(cell, weight * x) for x in (1, *points.T))
    return np.column_stack(moments)[total > 0] / total[total > 0, None], total[total > 0]
