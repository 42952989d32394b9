"""Write A_s, A_t and the covariates to `projection.nc`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from parsinv.artifacts import mesh, observations, projection
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import check_span, typical_step
from parsinv.data.covariates import Effects, effect_names
from parsinv.data.observations import Observations
from parsinv.errors import InputError
from parsinv.inference.regression import regress
from parsinv.inference.withholding import withhold
from parsinv.model.meshes.hull import within_hull
from parsinv.model.meshes.projection import TimeMesh, locate
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    data, domain = observations.read(folder), mesh.read(folder)
    points = domain.frame.to_model(data.sites.coordinates)
    faces, sites = locate(domain.mesh, points)
    if len(outside := data.sites.ids[~sites.inside]):
        raise InputError(
            f"mesh.file: {len(outside)} sites lie outside the mesh, such as {outside[0]}. "
            "Its nodes must be in the data's coordinates and enclose every site."
        )
    withheld = (
        None if study.validation is None else withhold(np.isfinite(data.value), study.validation)
    )
    if withheld is not None:
        data.value[withheld] = np.nan
    effects, covariates = _effects(study, data, domain.frame.east_north(points))

    def read(times: slice) -> tuple[Array, list[Array]]:
        return data.value[times], [x[times] if len(x) > 1 else x for x in covariates]

    times, nodes = data.clock.to_model(data.times), domain.mesh.nodes
    near_sites = np.isin(np.arange(len(nodes)), sites.index[sites.weights > 0])
    result = projection.Projection(
        faces,
        sites,
        _time_mesh(study, data, times),
        times,
        effects,
        regress(read, (len(times), len(points)), effects.names),
        within_hull(points, nodes),
        near_sites,
    )
    projection.write(folder, provenance, result, covariates, withheld)
    unknowns = result.time_mesh.count * len(nodes)
    log.info(
        "project: %s unknowns in the field; effects: %s", f"{unknowns:,}", ", ".join(effects.names)
    )


def _time_mesh(study: Study, data: Observations, times: Array) -> TimeMesh:
    span = times[-1] - times[0]
    step = study.mesh.time_step or span / round(span / typical_step(times))
    steps = np.ceil((span + study.mesh.forecast) / step - 1e-6) + 1
    check_span(steps, data.times[0], data.times[-1], "Raise mesh.time_step or lower mesh.forecast.")
    return TimeMesh(float(times[0]), float(step), max(int(steps), 2 * int(study.model.type[0])))


def _effects(study: Study, data: Observations, east_north: Array) -> tuple[Effects, list[Array]]:
    names = effect_names(study.covariates, list(data.columns))
    zeros, ones = np.zeros(len(names)), np.ones(len(names))
    raw = Effects(names, [name for name in names[1:] if name in data.columns], zeros, ones, zeros)
    where = east_north[None], data.times[:, None], data.clock, data.columns
    observed, mean, sd = np.isfinite(data.value), zeros.copy(), ones.copy()
    for j, x in enumerate(raw.evaluate(*where)):
        weights = observed.sum(axis=tuple(a for a in (0, 1) if x.shape[a] == 1), keepdims=True)
        x = np.where(weights > 0, x, 0.0)
        mean[j] = np.average(x, weights=weights)
        sd[j] = np.sqrt(np.sum(weights * (x - mean[j]) ** 2) / max(weights.sum() - 1, 1))
    varies = study.model.standardize & (sd > 1e-12 * abs(mean))
    effects = replace(
        raw, centre=np.where(varies, mean, 0), scale=np.where(varies, sd, 1), typical=mean
    )
    return effects, effects.evaluate(*where)
