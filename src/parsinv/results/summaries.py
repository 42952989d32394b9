"""Means over regions and periods, from joint samples."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr

from parsinv.artifacts.setup import prepare
from parsinv.base.arrays import Array
from parsinv.data.covariates import Circumstances, factors_of
from parsinv.errors import InputError
from parsinv.inference.engine import Engine
from parsinv.inference.laplace.posterior import engine_at
from parsinv.inference.prediction import Draw, Posterior
from parsinv.inference.sampling import Functionals, Sampler
from parsinv.linalg.parallel import Team
from parsinv.results.fitted import Fitted
from parsinv.study.schema import Region, SummarySettings

_POINTS_ACROSS = 150


@contextmanager
def sampler(fit: Fitted, world: Team) -> Iterator[tuple[Sampler, Posterior] | None]:
    """None on ranks that are left over. Sampling needs no PETSc."""
    inference = fit.study.inference.model_copy(update={"backend": "native"})
    study = fit.study.model_copy(update={"inference": inference})
    with prepare(study, fit.folder, world) as setup, fit.opened() as moments:
        if setup is None:
            yield None
        else:
            source, theta = setup.source, fit.hyperparameters.mode.theta
            if source.model.gaussian:
                engine = Engine(source.load(setup.team), setup.method)
            else:
                with fit.opened(mode=True) as mode:
                    engine = engine_at(source, setup.team, setup.method, theta, mode)
            yield Sampler(engine, theta, moments), moments


def summarize(fit: Fitted, settings: SummarySettings, world: Team) -> xr.Dataset | None:
    averages = [_average(fit, region) for region in settings.regions]
    in_time, in_space, *others = (np.array(part) for part in zip(*averages, strict=True))
    with sampler(fit, world) as found:
        if found is None:
            return None
        source, rest = found[0], Functionals(*others)

        def means(draw: Draw) -> Array:
            on_field = ((in_time[:, source.rows.own] @ draw.field) * in_space).sum(axis=1)
            return source.rows.team.sum(on_field) + rest.of(draw)

        mean = means(source.mean)
        draws = np.array([means(draw) for draw in source.draws(settings.samples, settings.seed)])
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, method="median_unbiased")
    labels, thresholds = (
        {"units": fit.data.units, "long_name": fit.reference_note()},
        np.array(settings.thresholds),
    )
    values = {"mean": mean, "sd": draws.std(axis=0, ddof=1), "lower": lower, "upper": upper}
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


def _average(fit: Fitted, region: Region) -> tuple[Array, Array, Array, Array]:
    """The weights of an area mean on the knots, the nodes, the effects and the lasting unknowns."""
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
    coordinates = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    if region.bbox is None:
        coordinates = coordinates[fit.near(coordinates, edges=0)]
    places = fit.place(coordinates)
    space = places.space
    if not len(times) or not len(coordinates) or not space.inside.all():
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
    area /= area.sum()
    mesh, effects, clock = fit.projected.time_mesh, fit.projected.effects, fit.data.clock
    # Each covariate is a function of time times one of place, so their means can be taken apart.
    at, found = fit.circumstances(places, times, effects.reference()), fit.projected.components

    def apart(at: Circumstances, name: str) -> tuple[float, Array]:
        of_time, of_place = np.ones(len(times)), area
        for factor in factors_of(name, at.columns):
            if at.follows_time(factor):
                of_time = of_time * at.factor(factor)
            else:
                of_place = of_place * np.ravel(at.factor(factor))
        return of_time.mean(), of_place

    covariates = np.array([g * c.sum() for g, c in (apart(at, name) for name in effects.names)])
    lasting = np.zeros(0)
    if found and fit.unknowns:
        factors = [g * c for g, c in (apart(found.standard(at), name) for name in found.products)]
        rows = fit.unknowns.rows(space, places.site, np.transpose(factors))
        lasting = rows.matrix(fit.unknowns.size).sum(axis=0)
    return (
        mesh.locate(clock.to_model(times)).matrix(mesh.count).sum(axis=0) / len(times),
        area @ space.matrix(len(fit.domain.mesh.nodes)),
        (covariates - effects.centre) / effects.scale,
        lasting,
    )
