"""The total of the expected value over a table of cells, at each time: a survey's index."""

import unicodedata
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from parsinv.artifacts import observations
from parsinv.artifacts.predictions import attributes
from parsinv.base.arrays import Array
from parsinv.base.progress import log, note
from parsinv.data.clock import describe
from parsinv.errors import InputError
from parsinv.linalg.parallel import Team
from parsinv.posterior.predictive import Predictive
from parsinv.results.fitted import Fitted
from parsinv.results.predictions.target_table import Read
from parsinv.results.predictions.targets import Request
from parsinv.results.sums.cells import Cells
from parsinv.results.sums.joint import Sum, described, sample_sums
from parsinv.study.results import Summing

NAME = "total.nc"

Variable: TypeAlias = tuple[tuple[str, ...], Array, dict[str, str]]

_WORDS = {
    "mean": "posterior mean",
    "sd": "posterior sd",
    "lower": "lower 95% limit",
    "upper": "upper 95% limit",
    "median": "posterior median",
}
_WILD_SD = 3.0
"""At this `link_sd` a cell's mean is 90 times its median. At 3.9 it leaves its 95% interval."""

_WILD_SHARE = 0.1
"""Of the mean. Less from such cells is small beside the interval of a survey's total."""

_SLIGHT = 0.01  # Of a total: far less than the sd of a survey index.

_SHOWN = 3


def total(fit: Fitted, read: Read, settings: Summing, world: Team) -> xr.Dataset | None:
    """None on ranks that are left over."""
    cells = Cells(fit, read, settings.area, settings.by)
    sums = sums_of(fit, cells, settings)
    several = [one._replace(weights=_weights(cells, one, settings.centre)) for one in sums]
    found = sample_sums(fit, several, settings.samples, settings.seed, world, settings.centre)
    if found is None:
        return None
    mean, draws = found
    summary = described(mean[:, 0], draws[..., 0])
    if world.rank == 0:
        _warn_of_extrapolation(fit, cells, sums)
    if fit.family.link.exponential and world.rank == 0:
        _warn_of_means(fit, cells, sums, summary)
    label, units = f"{fit.scale().label} × area", _units(fit.scale().units, settings.area_units)
    area = np.array([one.weights.sum() for one in sums])
    variables = _variables("", ("time",), summary, f"the total of {label}", units) | {
        "area": (("time",), area, attributes("area of all cells", settings.area_units)),
        "draws": (("sample", "time"), draws[..., 0], attributes(f"total of {label}", units)),
    }
    axes: dict[str, Any] = {"time": np.array([one.time for one in sums])}
    if cells.strata:
        own = slice(1, 1 + len(cells.strata))
        each, what = described(mean[:, own], draws[..., own]), f"a stratum's total of {label}"
        variables |= _variables("stratum_", ("time", "stratum"), each, what, units)
        variables["stratum_draws"] = (
            ("sample", "time", "stratum"),
            draws[..., own],
            attributes(what, units),
        )
        axes["stratum"] = "stratum", np.array(cells.strata), {"long_name": settings.by}
    if settings.centre:
        variables |= _centre(fit, draws, settings.area_units)
    return xr.Dataset(variables, axes, {"title": f"Total of {label}"})


def _weights(cells: Cells, one: Sum, centre: bool) -> Array:
    """For the total, each stratum's, and then the moments in x and y and the sum of squares."""
    factors = [np.ones((len(one.rows), 1))]
    if cells.strata:
        factors.append(np.eye(len(cells.strata))[cells.stratum[one.rows]])
    if centre:
        factors += [cells.unwrapped(cells.table.coordinates[one.rows]), factors[0]]
    return one.weights[:, None] * np.hstack(factors)


def _centre(fit: Fitted, draws: Array, area_units: str | None) -> dict[str, Variable]:
    """The effective area is the total over the density that the average individual is at
    (Thorson et al. 2016).
    """
    whole, x, y, squares = np.moveaxis(draws[..., [0, -3, -2, -1]], -1, 0)
    across = {1.0: "m", 1000.0: "km"}.get(fit.system.metres or 0)
    axes = {"x": across, "y": across}
    axes = {"lon": "degrees_east", "lat": "degrees_north"} if fit.data.sites.geographic else axes
    (first, east), (second, north) = axes.items()
    found: dict[str, Variable] = {}
    for prefix, values, what, units in (
        ("centre_x_", x / whole, f"the centre of gravity in {first}", east),
        ("centre_y_", y / whole, f"the centre of gravity in {second}", north),
        ("effective_area_", whole**2 / squares, "the effective area occupied", area_units),
    ):
        found |= _variables(prefix, ("time",), described(values.mean(axis=0), values), what, units)
    return found


def _units(of_values: str, of_area: str | None) -> str:
    """kg/km² and km² give kg."""
    if not (of_values and of_area):
        return ""
    amount, _, per = of_values.replace(" per ", "/").rpartition("/")
    alike = len({unicodedata.normalize("NFKC", x).replace("^", "").strip() for x in (per, of_area)})
    return amount.strip() if amount and alike == 1 else f"{of_values} {of_area}"


def _variables(
    prefix: str, axes: tuple[str, ...], summary: dict[str, Array], what: str, units: str | None
) -> dict[str, Variable]:
    return {
        prefix + name: (axes, values, attributes(f"{_WORDS[name]} of {what}", units))
        for name, values in summary.items()
    }


def sums_of(fit: Fitted, cells: Cells, settings: Summing) -> list[Sum]:
    if (transform := getattr(fit.study.data, "transform", "none")) != "none":
        raise InputError(
            f"total: the fit is of the values' {transform}, whose sum means nothing. Replace "
            "data.transform by a model.family such as gamma or tweedie."
        )
    if settings.centre and fit.family.link.identity:
        raise InputError(
            f"total.centre: a density cannot be negative, and under {fit.family.name} it can. "
            "Choose a model.family with a link, such as delta_gamma."
        )
    table, times = cells.table, cells.summed_at(settings.times)
    places = fit.place(table.coordinates, table.site)

    def at(time: Array) -> Sum:
        rows = cells.rows(time)
        columns = {name: values[rows] for name, values in table.columns.items()}
        return Sum(places, rows, columns, cells.area[rows], time)

    first = at(times[0])
    return [at(time) if cells.timed else first._replace(time=time) for time in times]


def _warn_of_extrapolation(fit: Fitted, cells: Cells, sums: list[Sum]) -> None:
    """It is slight if those cells have little of the area, and little of the total at any time."""

    def share(doubted: Array, one: Sum) -> float:
        amounts = np.array([one.weights, one.weights * abs(fit.predictive(one.targets(fit)).mean)])
        return float(np.max(amounts @ doubted[one.rows] / amounts.sum(axis=1).clip(1e-300)))

    for cause, rows in Request(fit, cells.table).doubts().items():
        if count := int((rows & (cells.area > 0)).sum()):
            text = f"total: {count:,} cells {cause}. There it is extrapolated."
            log.warning("%s", note(text, unless=any(share(rows, one) > _SLIGHT for one in sums)))


def _warn_of_means(fit: Fitted, cells: Cells, sums: list[Sum], summary: dict[str, Array]) -> None:
    """Under a log link the mean is exp(`link_sd`² / 2) times a cell's median, without a limit.

    One warning is of the times at which most cells are unknown, and one of those with a few.
    """
    doubts: dict[bool, list[tuple[float, int]]] = {}
    for i, one in enumerate(sums):
        found = fit.predictive(one.targets(fit))
        wild, mean = _wild(found, one), summary["mean"][i]
        carried = one.weights[wild] @ found.mean[wild]
        if len(wild) and (carried >= _WILD_SHARE * mean or mean > summary["upper"][i]):
            most = bool(len(wild) > np.count_nonzero(one.weights) / 2)
            doubts.setdefault(most, []).append((mean - summary["median"][i], i))
    for most, some in doubts.items():
        worst, times = max(some)[1], [describe(sums[i].time) for _, i in some]
        more = f" and {len(times) - _SHOWN} more times" * (len(times) > _SHOWN)
        mean, median, lower, upper = (
            f"{summary[name][worst]:.4g}" for name in ("mean", "median", "lower", "upper")
        )
        log.warning(
            "total: the mean cannot be trusted at %s%s. At %s the mean is %s, "
            "the median %s, and the 95%% interval %s to %s. %s",
            *(", ".join(times[:_SHOWN]), more, describe(sums[worst].time)),
            *(mean, median, lower, upper),
            _unknown_time(fit, sums[worst].time) if most else _carriers(fit, cells, sums[worst]),
        )


def _wild(found: Predictive, one: Sum) -> Array:
    """The cells that the data say little of, by falling share of the mean."""
    wild = np.flatnonzero((found.link_sd > _WILD_SD) & (one.weights > 0))
    return wild[np.argsort(-one.weights[wild] * found.mean[wild])]


def _unknown_time(fit: Fitted, time: Array) -> str:
    data = observations.read(fit.folder)
    values = data.value[(data.times == time)[data.time_index] & np.isfinite(data.value)]
    if len(values) and not values.any():
        return "That time has only zeros, so the data say only that its total is near 0."
    return "The data say too little of most cells then. Drop that time or simplify the model."


def _carriers(fit: Fitted, cells: Cells, one: Sum) -> str:
    found = fit.predictive(one.targets(fit))
    wild = _wild(found, one)
    with np.errstate(invalid="ignore"):  # A mean may be infinite.
        parts = one.weights * found.mean
        share = np.nan_to_num(parts[wild].sum() / np.nansum(parts), nan=1)
    named = "; ".join(
        f"{cells.table.place_cell(int(one.rows[k]))} (link_sd {found.link_sd[k]:.2g})"
        for k in wild[:_SHOWN]
    )
    return (
        f"{share:.0%} of that mean is from {len(wild):,} of {len(one.rows):,} cells, which the "
        f"data say little of. The largest: {named}. Remove such cells, or keep their covariates "
        "within the data's."
    )
