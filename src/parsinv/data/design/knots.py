"""Chooses the knots in time."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import check_span, describe, stray_time, typical_step
from parsinv.data.observations import MAX_CELLS, Observations
from parsinv.errors import InputError
from parsinv.model.meshes.projection import TimeMesh
from parsinv.study import Study

_ROWS_PER_STEP = 1000
"""For scattered data. Fewer would follow the field more closely in time, with more unknowns."""

_FEWEST_STEPS = 100
"""For scattered data, so that a small table's steps are still short beside its period."""


# To put every time on a knot, there may be so many steps for each time, or so many in all.
_STEPS_PER_TIME, _CHEAP_STEPS = 4, 50

_LONGEST_GAP = 50_000
"""In usual steps. It is 137 years of days, more than any station's record pauses for."""


def time_mesh(study: Study, data: Observations) -> TimeMesh:
    times = data.clock.to_model(data.times)
    if data.spatial:
        if study.mesh.forecast:
            raise InputError("mesh.forecast: the data have one time. Remove the key.")
        return TimeMesh(float(times[0]), 1.0, 1)
    span = times[-1] - times[0]
    field = study.model.field
    if not study.mesh.time_step:
        _refuse_stray(data)
    step = study.mesh.time_step or span / _intervals(study, data, times)
    steps = np.ceil((span + study.mesh.forecast) / step - 1e-6) + 1
    check_span(steps, data.times[0], data.times[-1], "Raise mesh.time_step or lower mesh.forecast.")
    if data.scattered and not (study.mesh.time_step or field.absent):
        log.warning(
            "The data are scattered, and get %s time steps of %s. Set mesh.time_step to a "
            "fraction of the time over which the field changes.",
            f"{steps:,.0f}",
            f"{step:.3g} {data.clock.unit}".strip(),
        )
    count = max(int(steps), 2 * field.bandwidth)
    knots = TimeMesh(float(times[0]), float(step), count, nearest=field.independent)
    if field.independent and not study.mesh.time_step:
        _warn_of_sharing(knots, times)
    return knots


def _refuse_stray(data: Observations) -> None:
    """A mistyped year would fill the memory with empty steps, or else widen them all."""
    seen = data.times[np.unique(data.time_index[np.isfinite(data.value)])]
    gaps = np.diff(data.clock.to_model(seen))
    if len(gaps) and (found := stray_time(gaps, _LONGEST_GAP)) and 2 * gaps.max() > gaps.sum():
        stray, rest = found
        steps = gaps.max() / np.median(gaps)
        raise InputError(
            f"the time {describe(seen[stray])} lies {steps:,.0f} steps from the rest, of which the "
            f"nearest is {describe(seen[rest])}; the limit is {_LONGEST_GAP:,}. Correct it in the "
            "data if it is mistyped. If it is right, set mesh.time_step."
        )


def _warn_of_sharing(knots: TimeMesh, times: Array) -> None:
    located = knots.locate(times)
    fields = len(np.unique(located.index[located.weights > 0]))
    if fields < len(times):
        log.warning(
            "model.type independent: the %s times are too uneven for a field each, and share %s. "
            "Give the time as the survey's year or number, or set mesh.time_step.",
            *(f"{len(times):,}", f"{fields:,}"),
        )


def _intervals(study: Study, data: Observations, times: Array) -> int:
    """Uneven surveys get the fewest that put every time on a knot, if those are not too many.

    Failing that, independent fields get so many that no two times have the same nearest knot.
    """
    usual, independent = _default_intervals(data, times), study.model.field.independent
    if study.model.family == "gaussian" and not independent:
        return usual
    places = (times - times[0]) / (times[-1] - times[0])
    apart = 1 / np.diff(places).min()
    most = max(usual, _CHEAP_STEPS, _STEPS_PER_TIME * len(times) * (data.cells <= MAX_CELLS))
    for parts in range(1, int(most / apart + 1e-6) + 1):
        positions = places * (count := round(parts * apart))
        if abs(positions - positions.round()).max() < 1e-6:
            return int(count)
    return int(np.ceil(apart)) if independent and apart <= most else usual


def _default_intervals(data: Observations, times: Array) -> int:
    """The times' own spacing, unless there are so many that a step would hold few values."""
    own = round(float(times[-1] - times[0]) / typical_step(times))
    if data.cells <= MAX_CELLS:
        return own
    return min(own, max(_FEWEST_STEPS, len(data.value) // _ROWS_PER_STEP))
