"""From observations to what a fit is set up with: knots in time, covariates, least squares."""

from dataclasses import replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import check_span, typical_step
from parsinv.data.covariates import Effects, effect_names
from parsinv.data.observations import MAX_CELLS, Column, Observations
from parsinv.errors import InputError
from parsinv.inference.batches import Batch, Reader
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import Interpolation, TimeMesh, locate
from parsinv.study import Study

_ROWS_PER_STEP = 1000
_FEWEST_STEPS = 100


def locate_sites(mesh: Mesh, points: Array, ids: Array) -> tuple[Array, Interpolation]:
    faces, sites = locate(mesh, points)
    if len(outside := ids[~sites.inside]):
        raise InputError(
            f"mesh.file: {len(outside)} sites lie outside the mesh, such as {outside[0]}. "
            "Its nodes must be in the data's coordinates and enclose every site."
        )
    return faces, sites


def time_mesh(study: Study, data: Observations) -> TimeMesh:
    times = data.clock.to_model(data.times)
    span = times[-1] - times[0]
    step = study.mesh.time_step or span / _default_intervals(data, times)
    steps = np.ceil((span + study.mesh.forecast) / step - 1e-6) + 1
    check_span(steps, data.times[0], data.times[-1], "Raise mesh.time_step or lower mesh.forecast.")
    if data.scattered and not study.mesh.time_step:
        log.warning(
            "The data are scattered, and get %s time steps of %s. Set mesh.time_step to a "
            "fraction of the time over which the field changes.",
            f"{steps:,.0f}",
            f"{step:.3g} {data.clock.unit}".strip(),
        )
    return TimeMesh(float(times[0]), float(step), max(int(steps), 2 * int(study.model.type[0])))


def _default_intervals(data: Observations, times: Array) -> int:
    """The times' own spacing, unless there are so many that a step would hold few values."""
    own = round(float(times[-1] - times[0]) / typical_step(times))
    if data.cells <= MAX_CELLS:
        return own
    return min(own, max(_FEWEST_STEPS, len(data.value) // _ROWS_PER_STEP))


def fixed_effects(
    study: Study, data: Observations, used: Array, east_north: Array
) -> tuple[Effects, list[Column]]:
    """The effects, centred and scaled on the rows `used`, and the covariate of each."""
    names = effect_names(study.covariates, list(data.columns))
    zeros, ones = np.zeros(len(names)), np.ones(len(names))
    raw = Effects(names, [name for name in names[1:] if name in data.columns], zeros, ones, zeros)
    counts = {
        "": np.array([used.sum()]),
        "row": used,
        "time": np.bincount(data.time_index[used], minlength=len(data.times)),
        "site": np.bincount(data.site_index[used], minlength=len(east_north)),
    }
    mean, sd = zeros.copy(), ones.copy()
    for j, column in enumerate(raw.covariates(data, east_north)):
        weights = counts[column.by]
        x = np.where(weights > 0, column.values, 0.0)
        mean[j] = np.average(x, weights=weights)
        sd[j] = np.sqrt(np.sum(weights * (x - mean[j]) ** 2) / max(weights.sum() - 1, 1))
    varies = study.model.standardize & (sd > 1e-12 * abs(mean))
    effects = replace(
        raw, centre=np.where(varies, mean, 0), scale=np.where(varies, sd, 1), typical=mean
    )
    return effects, effects.covariates(data, east_north)


def reader(data: Observations, covariates: list[Column], used: Array) -> Reader:
    """Reads the rows `used` from memory."""
    starts, columns = data.starts, [*covariates, Column("row", data.value)]

    def read(times: slice) -> Batch:
        rows = slice(starts[times.start], starts[times.stop])
        some = [column.take(rows) for column in columns]
        return Batch.of(data.time_index[rows], data.site_index[rows], some, used[rows])

    return Reader(read, starts)
