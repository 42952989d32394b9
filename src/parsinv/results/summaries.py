"""Means over regions and periods, from joint samples."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr

from parsinv.artifacts import posterior
from parsinv.artifacts.setup import prepare
from parsinv.base.arrays import Array
from parsinv.errors import InputError
from parsinv.inference.engine import Engine
from parsinv.inference.prediction import Posterior
from parsinv.inference.sampling import joint_samples, mean_and_loading
from parsinv.linalg.parallel import Team
from parsinv.linalg.solvers.system import System
from parsinv.results.fitted import Fitted
from parsinv.study.schema import Region, SummarySettings

_POINTS_ACROSS = 150


@contextmanager
def sampler(fit: Fitted, world: Team) -> Iterator[tuple[System, Posterior] | None]:
    """The fit's Q_uu and moments; None on ranks that are left over. Sampling needs no PETSc."""
    inference = fit.study.inference.model_copy(update={"backend": "native"})
    study = fit.study.model_copy(update={"inference": inference})
    with prepare(study, fit.folder, world) as setup, posterior.opened(fit.folder) as moments:
        if setup is None:
            yield None
        else:
            engine = Engine(setup.source.load(setup.team), setup.method)
            yield engine.posterior(fit.hyperparameters.mode.theta), moments


def summarize(fit: Fitted, settings: SummarySettings, world: Team) -> xr.Dataset | None:
    averages = [_average(fit, region) for region in settings.regions]
    in_time, in_space, covariates = (np.array(part) for part in zip(*averages, strict=True))
    with sampler(fit, world) as found:
        if found is None:
            return None
        system, moments = found
        rows = system.matrix.rows

        def means(field: Array, effects: Array) -> Array:
            return (
                rows.team.sum(((in_time[:, rows.own] @ field) * in_space).sum(axis=1))
                + covariates @ effects
            )

        known = mean_and_loading(system, moments)
        mean = means(known[0], moments.effect_mean)
        draws = np.array(
            [
                means(*draw)
                for draw in joint_samples(system, moments, settings.samples, settings.seed, known)
            ]
        )
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, method="median_unbiased")
    labels, thresholds = (
        {"units": fit.data.units, "long_name": fit.reference_note()},
        np.array(settings.thresholds),
    )
    values = {"mean": mean, "sd": draws.std(axis=0, ddof=1), "lower": lower, "upper": upper}
    return xr.Dataset(
        {name: ("region", column, labels) for name, column in values.items()}
        | {
            "draws": (("sample", "region"), draws, labels),
            "exceedance": (("region", "threshold"), (draws[:, :, None] > thresholds).mean(axis=0)),
        },
        {"region": [region.name for region in settings.regions], "threshold": thresholds},
    )


def _average(fit: Fitted, region: Region) -> tuple[Array, Array, Array]:
    """The weights of an area mean on the knots and on the nodes, and its mean covariates."""
    ends = [
        default if given is None else fit.times([given], f"summaries: {region.name}")[0]
        for given, default in zip((region.start, region.end), fit.data.times[[0, -1]], strict=True)
    ]
    times = np.union1d(fit.data.times, fit.knots[fit.knots > fit.data.times[-1]])
    times = times[(times >= ends[0]) & (times <= ends[1])]

    box, shares = fit.box(region.bbox), np.arange(0.5, _POINTS_ACROSS) / _POINTS_ACROSS
    axes = box[:2, None] + (box[2:] - box[:2])[:, None] * shares
    coordinates = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    if region.bbox is None:
        coordinates = coordinates[fit.near(coordinates, edges=0)]
    east_north, _, space = fit.place(coordinates)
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
    columns = {name: np.array(value) for name, value in effects.reference().items()}
    covariates = effects.evaluate((area @ east_north)[None], times, clock, columns)
    return (
        mesh.locate(clock.to_model(times)).matrix(mesh.count).sum(axis=0) / len(times),
        area @ space.matrix(len(fit.domain.mesh.nodes)),
        np.array([np.mean(x) for x in covariates]),
    )
