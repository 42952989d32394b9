"""Means over regions and periods, with intervals from joint samples."""

from pathlib import Path

import numpy as np
import xarray as xr

from parsinv.base.arrays import Array
from parsinv.linalg.parallel import Team
from parsinv.posterior.prediction import Draw
from parsinv.results.fitted import Fitted
from parsinv.results.indices.evaluation import Evaluation
from parsinv.results.indices.spool import spooled
from parsinv.results.predictions.held import Held
from parsinv.results.sums.joint import Sum, described, rescaled, sample_sums, sampler
from parsinv.results.sums.regions import Extent, extents_of
from parsinv.study.indices import Index
from parsinv.study.schema import SummarySettings

_JUDGED = 10
"""Of a file's many regions, so many are tried for the effect of a held covariate."""


def by_period(fit: Fitted, settings: SummarySettings) -> Evaluation | None:
    """What gives the means of each period, if the study asks for those."""
    index = Index(name="summaries", statistic="mean", by=settings.by)
    return None if settings.by == "all" else Evaluation(fit, [index])


def summarize(fit: Fitted, settings: SummarySettings, world: Team, work: Path) -> xr.Dataset | None:
    """Samples may wait in the folder `work`, which all ranks see. None on ranks without a part."""
    extents, known = extents_of(fit, settings), ["elevation"] if settings.elevation else []
    scale, axes = fit.reference_scale(known), {"region": np.array([one.name for one in extents])}
    if periodic := by_period(fit, settings):
        with spooled(fit, world, settings.samples, settings.seed, work) as spool:
            sums = periodic.over_regions(spool, extents, world)
        draws = np.moveaxis(sums[0], -1, 0).astype(float) if sums else None
        found = None if draws is None else (draws.mean(axis=0), draws)
        axes = {"time": periodic.periods[0].bounds[:, 0]} | axes
    else:
        found = (_pointwise if scale.linked or fit.changing else _linear)(
            fit, extents, settings, world
        )
    if found is None:
        return None
    values, draws, thresholds = described(*found), found[1], np.array(settings.thresholds)
    if world.rank == 0:
        _warn_of_held(fit, settings, extents, np.nanmin(np.atleast_2d(values["sd"]), axis=0))
    labels = {"units": scale.units, "long_name": scale.label}
    above = np.where(np.isnan(draws[..., None]), np.nan, draws[..., None] > thresholds).mean(axis=0)
    chance = {"long_name": "probability that the mean is above the threshold", "units": "1"}
    return xr.Dataset(
        {name: (tuple(axes), column, labels) for name, column in values.items()}
        | {
            "draws": (("sample", *axes), draws, labels),
            "exceedance": ((*axes, "threshold"), above, chance),
        },
        axes | {"threshold": ("threshold", thresholds, labels | {"long_name": "threshold"})},
    )


def _warn_of_held(
    fit: Fitted, settings: SummarySettings, extents: list[Extent], sds: Array
) -> None:
    held = Held(fit, ["elevation"] if settings.elevation else [])
    stride = -(-len(extents) // _JUDGED) if any(region.file for region in settings.regions) else 1
    for extent, sd in list(zip(extents, sds, strict=True))[::stride]:
        held.warn_of_mean(f"summaries: {extent.name}", extent.places.coordinates, extent.times, sd)


def _linear(
    fit: Fitted, extents: list[Extent], settings: SummarySettings, world: Team
) -> tuple[Array, Array] | None:
    """The means and their draws. Without a link, each is one linear function of the unknowns."""
    averages = [_average(fit, extent) for extent in extents]
    in_time, in_space, on_effects, on_lasting, offset = (
        np.array(part) for part in zip(*averages, strict=True)
    )
    with sampler(fit, world) as source:
        if source is None:
            return None

        def means(draw: Draw) -> Array:
            on_field = ((in_time[:, source.rows.own] @ draw.field) * in_space).sum(axis=1)
            rest = on_effects @ draw.effects + on_lasting @ draw.lasting + offset
            return source.rows.team.sum(on_field) + rest

        mean, stream = means(source.mean), source.draws(settings.samples, settings.seed)
        draws = np.array([means(draw) for draw in stream])
    for i, (_, places, shares, columns, times) in enumerate(extents if fit.noise_terms else []):
        draws[:, i] = rescaled(
            fit, fit.averaged(places, times, columns), shares, mean[i], draws[:, i]
        )
    return mean, draws


def _pointwise(
    fit: Fitted, extents: list[Extent], settings: SummarySettings, world: Team
) -> tuple[Array, Array] | None:
    """The same from every place and time, as a link or a raster that changes in time needs."""
    sums = []
    for _, places, shares, columns, times in extents:
        rows, weights = np.arange(len(shares)), shares / len(times)
        sums += [Sum(places, rows, columns, weights, time) for time in times]
    if (found := sample_sums(fit, sums, settings.samples, settings.seed, world)) is None:
        return None
    starts = np.cumsum([0, *(len(extent.times) for extent in extents[:-1])])
    return np.add.reduceat(found[0], starts), np.add.reduceat(found[1], starts, axis=1)


def _average(fit: Fitted, extent: Extent) -> tuple[Array, ...]:
    """An area mean's weights on the knots, nodes, effects and lasting unknowns; and its offset."""
    _, places, shares, columns, times = extent
    mesh, design, unknowns = (
        fit.projected.time_mesh,
        fit.averaged(places, times, columns),
        fit.unknowns,
    )
    return (
        mesh.locate(fit.data.clock.to_model(times)).matrix(mesh.count).sum(axis=0) / len(times),
        shares @ places.space.matrix(len(fit.domain.mesh.nodes)),
        shares @ design.covariates,
        shares @ design.on_lasting(unknowns).matrix(unknowns.size) if unknowns else np.zeros(0),
        np.array(np.sum(shares * design.offset)),
    )
