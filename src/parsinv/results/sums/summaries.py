"""Means over regions and periods, from joint samples."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.errors import InputError
from parsinv.linalg.parallel import Team
from parsinv.posterior.prediction import Draw
from parsinv.results.fitted import Fitted, Places
from parsinv.results.predictions.ground import columns_on, lattice
from parsinv.results.predictions.held import Held
from parsinv.results.predictions.sea import at_sea
from parsinv.results.sums.joint import Sum, described, rescaled, sample_sums, sampler
from parsinv.study.schema import Region, SummarySettings

_POINTS_ACROSS = 150
"""Of a region's lattice. More would follow its outline and its ground better, and cost more."""


class _Extent(NamedTuple):
    """A region's places with their shares of its `area` and their covariates, and its times."""

    coordinates: Array
    places: Places
    area: Array
    columns: dict[str, Array | float]
    times: Array


def extents_of(fit: Fitted, settings: SummarySettings) -> list[_Extent]:
    return [_extent(fit, settings, region) for region in settings.regions]


def summarize(fit: Fitted, settings: SummarySettings, world: Team) -> xr.Dataset | None:
    extents, known = extents_of(fit, settings), ["elevation"] if settings.elevation else []
    scale = fit.reference_scale(known)
    if (found := (_pointwise if scale.linked else _linear)(fit, extents, settings, world)) is None:
        return None
    values, draws, thresholds = described(*found), found[1], np.array(settings.thresholds)
    if world.rank == 0:
        held = Held(fit, known)
        for region, extent, sd in zip(settings.regions, extents, values["sd"], strict=True):
            held.warn_of_mean(f"summaries: {region.name}", extent.coordinates, extent.times, sd)
    labels = {"units": scale.units, "long_name": scale.label}
    above = (draws[:, :, None] > thresholds).mean(axis=0)
    chance = {"long_name": "probability that the mean is above the threshold", "units": "1"}
    return xr.Dataset(
        {name: ("region", column, labels) for name, column in values.items()}
        | {
            "draws": (("sample", "region"), draws, labels),
            "exceedance": (("region", "threshold"), above, chance),
        },
        {
            "region": [region.name for region in settings.regions],
            "threshold": ("threshold", thresholds, labels | {"long_name": "threshold"}),
        },
    )


def _linear(
    fit: Fitted, extents: list[_Extent], settings: SummarySettings, world: Team
) -> tuple[Array, Array] | None:
    """The means and their draws. Without a link, each is one linear function of the unknowns."""
    averages = [_average(fit, extent) for extent in extents]
    in_time, in_space, on_effects, on_lasting = (
        np.array(part) for part in zip(*averages, strict=True)
    )
    with sampler(fit, world) as source:
        if source is None:
            return None

        def means(draw: Draw) -> Array:
            on_field = ((in_time[:, source.rows.own] @ draw.field) * in_space).sum(axis=1)
            rest = on_effects @ draw.effects + on_lasting @ draw.lasting
            return source.rows.team.sum(on_field) + rest

        mean, stream = means(source.mean), source.draws(settings.samples, settings.seed)
        draws = np.array([means(draw) for draw in stream])
    for i, (_, places, area, columns, times) in enumerate(extents if fit.noise_terms else []):
        draws[:, i] = rescaled(
            fit, fit.averaged(places, times, columns), area, mean[i], draws[:, i]
        )
    return mean, draws


def _pointwise(
    fit: Fitted, extents: list[_Extent], settings: SummarySettings, world: Team
) -> tuple[Array, Array] | None:
    """The same under a link, which is undone at every place and time before they are averaged."""
    sums = []
    for _, places, area, columns, times in extents:
        rows, weights = np.arange(len(area)), area / len(times)
        sums += [Sum(places, rows, columns, weights, time) for time in times]
    if (found := sample_sums(fit, sums, settings.samples, settings.seed, world)) is None:
        return None
    starts = np.cumsum([0, *(len(extent.times) for extent in extents[:-1])])
    return np.add.reduceat(found[0], starts), np.add.reduceat(found[1], starts, axis=1)


def _extent(fit: Fitted, settings: SummarySettings, region: Region) -> _Extent:
    ends = [
        fit.data.times[side]
        if given is None
        else fit.span(given, f"summaries: {region.name}")[side]
        for side, given in ((0, region.start), (-1, region.end))
    ]
    times = np.union1d(fit.data.times, fit.knots[fit.knots > fit.data.times[-1]])
    times = fit.data.with_levels(times[(times >= ends[0]) & (times <= ends[1])])

    box, shares = fit.box(region.bbox), np.arange(0.5, _POINTS_ACROSS) / _POINTS_ACROSS
    axes = box[:2, None] + (box[2:] - box[:2])[:, None] * shares
    coordinates, columns = lattice(*axes), columns_on(fit, settings, "summaries", *axes)
    kept = np.ones(len(coordinates), bool) if region.bbox else fit.near(coordinates, edges=0)
    if settings.elevation and kept.any():
        heights = np.asarray(columns["elevation"])
        kept = _with_ground(region.name, kept, ~np.isnan(heights), at_sea(fit, coordinates))
        columns["elevation"] = heights[kept]
    coordinates = coordinates[kept]
    places = fit.place(coordinates)
    if not len(times) or not len(coordinates) or not places.space.inside.all():
        raise InputError(
            f"summaries: {region.name}: the region must lie within the mesh and hold a time. Check "
            "that bbox is west, south, east, north in the data's units, and that start is before "
            "end."
        )
    area = (
        np.cos(np.radians(coordinates[:, 1]))
        if fit.data.sites.geographic
        else np.ones(len(coordinates))
    )
    return _Extent(coordinates, places, area / area.sum(), columns, times)


def _with_ground(name: str, region: Array, measured: Array, sea: Array) -> Array:
    """The region's points that a grid would fill."""
    land = region & ~sea
    if not (kept := land & measured).any():
        raise InputError(
            f"summaries: {name}: the region has no land with a height. Check its bbox, and that "
            "any raster in summaries.elevation covers it."
        )
    if share := 1 - kept.sum() / land.sum():
        log.warning(
            "summaries: %s: the elevation raster lacks %.2g%% of the region, which the mean leaves "
            "out.",
            *(name, 100 * share),
        )
    return kept


def _average(fit: Fitted, extent: _Extent) -> tuple[Array, Array, Array, Array]:
    """The weights of an area mean on the knots, the nodes, the effects and the lasting unknowns."""
    _, places, area, columns, times = extent
    mesh, design, unknowns = (
        fit.projected.time_mesh,
        fit.averaged(places, times, columns),
        fit.unknowns,
    )
    return (
        mesh.locate(fit.data.clock.to_model(times)).matrix(mesh.count).sum(axis=0) / len(times),
        area @ places.space.matrix(len(fit.domain.mesh.nodes)),
        area @ design.covariates,
        area @ design.on_lasting(unknowns).matrix(unknowns.size) if unknowns else np.zeros(0),
    )
