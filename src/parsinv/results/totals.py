"""The total of the expected value over a table of cells, at each time: a survey's index."""

import numpy as np
import xarray as xr

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import describe
from parsinv.errors import InputError
from parsinv.linalg.parallel import Team
from parsinv.results.fitted import Fitted
from parsinv.results.joint import Sum, described, sample_sums
from parsinv.results.target_table import Read, TargetTable, read_targets
from parsinv.results.targets import Request
from parsinv.study.results import Summing

NAME = "total.nc"

_WORDS = {
    "mean": "posterior mean",
    "sd": "posterior sd",
    "lower": "lower 95% limit",
    "upper": "upper 95% limit",
}


def total(fit: Fitted, read: Read, settings: Summing, world: Team) -> xr.Dataset | None:
    """None on ranks that are left over."""
    if (transform := getattr(fit.study.data, "transform", "none")) != "none":
        raise InputError(
            f"total: the fit is of the values' {transform}, whose sum means nothing. Replace "
            "data.transform by a model.family such as gamma or tweedie."
        )
    sums = _sums(fit, read, settings)
    if (found := sample_sums(fit, sums, settings.samples, settings.seed, world)) is None:
        return None
    label = f"{fit.scale().label} × area"
    variables = {
        name: ("time", values, {"long_name": f"{_WORDS[name]} of the total of {label}"})
        for name, values in described(*found).items()
    }
    area = np.array([one.weights.sum() for one in sums])
    return xr.Dataset(
        variables
        | {
            "area": ("time", area, {"long_name": "area of all cells"}),
            "draws": (("sample", "time"), found[1], {"long_name": f"total of {label}"}),
        },
        {"time": np.array([one.time for one in sums])},
        {"title": f"Total of {label}"},
    )


def _sums(fit: Fitted, read: Read, settings: Summing) -> list[Sum]:
    """A table with times has each time's cells. One without has the cells of every time."""
    times = fit.data.with_levels(fit.surveyed)
    if settings.times is not None:
        times = np.unique(fit.times(settings.times, "total.times"))
    named = settings.area if isinstance(settings.area, str) else None
    table = read_targets(fit, read, named, times[0])
    if named and table.size is None:
        raise InputError(
            f"{table.sheet.origin}: no column {named!r}. Set total.area to a number, or to one of "
            f"{', '.join(table.sheet.header)}."
        )
    area = np.full(len(table.times), settings.area) if table.size is None else table.size
    _check(fit, table, area)
    if table.time_names and settings.times is None:
        times = np.unique(table.times)
    places, sums = fit.place(table.coordinates, table.site), []
    every = np.arange(len(area)), table.columns, area
    for time in times:
        if not table.time_names:
            sums.append(Sum(places, *every, time))
        elif len(rows := np.flatnonzero(table.times == time)):
            columns = {name: values[rows] for name, values in table.columns.items()}
            sums.append(Sum(places, rows, columns, area[rows], time))
        else:
            raise InputError(
                f"total.times: {table.sheet.origin} has no cells at {describe(time)}. Add them, "
                "or remove its times to use the same cells throughout."
            )
    return sums


def _check(fit: Fitted, table: TargetTable, area: Array) -> None:
    """A total without some of its cells would be too small, so every one must be usable."""
    if table.size_name and (area < 0).any():
        problem = "is negative. Give each cell's area, or 0 to leave it out."
        raise table.sheet.fault(int(np.argmax(area < 0)), table.size_name, problem)
    request = Request(fit, table)
    for reason, count in request.targets().faults().items():
        if count:
            raise InputError(
                f"total: {count:,} of {len(area):,} cells are {reason}. Correct or remove them. "
                f"See {request.examples(reason, count)}."
            )
    for cause, rows in request.doubts().items():
        if count := int((rows & (area > 0)).sum()):
            log.warning("total: %s cells %s. There it is extrapolated.", f"{count:,}", cause)
