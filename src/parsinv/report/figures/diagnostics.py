"""The report's figures: the optimiser's path, station series and residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from parsinv.base.arrays import Array
from parsinv.data.clock import is_dated
from parsinv.report.figures.canvas import Canvas
from parsinv.report.figures.style import literal, new_figure

BLUE, _RED = "#3b75af", "#d1495b"
_TIME_DOTS = 400  # About one for every second pixel.
_PATH_COLUMNS = 4  # Panels that stay legible across a page.
_DOTS, _GROUPS = 3000, 12  # More of either would overlap.


@dataclass(frozen=True)
class Series:
    """One station. `band` holds the 95% limits of a new observation."""

    name: str
    observed: Array
    withheld: Array
    mean: Array
    band: Array


def time_axis(axes: Any, times: Array) -> None:
    if is_dated(times):
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set(
            major_locator=locator, major_formatter=matplotlib.dates.ConciseDateFormatter(locator)
        )
    elif (times == np.rint(times)).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def draw_path(values: Array, labels: Sequence[str], phases: Sequence[str]) -> Figure:
    """`values` is (evaluation, parameter), in natural units."""
    rows, number = -(-len(labels) // _PATH_COLUMNS), np.arange(1, len(values) + 1)
    figure = new_figure(11, 0.6 + 2.1 * rows)
    for panel, (column, label) in enumerate(zip(values.T, labels, strict=True), 1):
        axes = figure.add_subplot(rows, _PATH_COLUMNS, panel)
        axes.plot(number, column, color="0.7", zorder=1)
        for phase in dict.fromkeys(phases):
            chosen = np.array(phases) == phase
            axes.scatter(number[chosen], column[chosen], s=14, label=phase)
        axes.set_title(label, fontsize=10)
        if panel > len(labels) - _PATH_COLUMNS:
            axes.set_xlabel("gradient evaluation")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def draw_series(times: Array, stations: Sequence[Series], label: str) -> Figure:
    figure = new_figure(11, 0.6 + 1.9 * len(stations))
    panels = figure.subplots(len(stations), 1, sharex=True, squeeze=False)[:, 0]
    for axes, station in zip(panels, stations, strict=True):
        axes.fill_between(
            times,
            *station.band,
            color=BLUE,
            alpha=0.25,
            linewidth=0,
            label="95% for an observation",
        )
        axes.plot(times, station.mean, color=BLUE, linewidth=1, label="mean")
        for name, colour, chosen in (
            ("observed", "black", ~station.withheld),
            ("withheld", _RED, station.withheld),
        ):
            if any(other.withheld.any() for other in stations) or name == "observed":
                axes.scatter(
                    times[chosen],
                    station.observed[chosen],
                    s=6,
                    color=colour,
                    label=f"{name} values",
                )
        axes.set_title(literal(station.name), loc="left", fontsize=10)
    time_axis(panels[-1], times)
    figure.supylabel(label, fontsize=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure


def draw_residuals(
    canvas: Canvas,
    times: Array,
    sites: Array,
    residuals: Array,
    noise_sd: float,
    label: str,
    density: str = "the noise's density",
) -> Figure:
    """Each residual comes with its time, which never falls, and the number of its site."""
    figure, present, limit = new_figure(11, 3.1), np.isfinite(residuals), 4.5 * noise_sd
    times, sites, residuals = times[present], sites[present], residuals[present]
    panels, x = 2 + bool(times[0] != times[-1]), np.linspace(-limit, limit, 200)
    axes = figure.add_subplot(1, panels, 1, xlabel=label, yticks=[])
    axes.hist(residuals.clip(-limit, limit), 60, range=(-limit, limit), density=True, color=BLUE)
    axes.plot(
        x, np.exp(-((x / noise_sd) ** 2) / 2) / noise_sd / np.sqrt(2 * np.pi), "k", linewidth=1
    )
    axes.set_title(f"Residuals, and {density}", fontsize=10)
    if panels > 2:
        _draw_over_time(figure.add_subplot(1, 3, 2), times, residuals)
    axes = canvas.axes(figure, 1, panels, panels)
    means = _average(residuals, sites, len(canvas.sites))
    scale = CenteredNorm(0, float(np.nanpercentile(abs(means), 98)))
    dots = canvas.mark_sites(
        axes,
        values=means,
        cmap="coolwarm",
        norm=scale,
        s=np.clip(6000 / len(means), 3, 50),
        linewidths=0.15,
    )
    figure.colorbar(dots, ax=axes, shrink=0.8, extend="both")
    axes.set_title("Their mean at each site", fontsize=10)
    return figure


def _average(values: Array, group: Array, groups: int) -> Array:
    count = np.bincount(group, minlength=groups)
    return np.bincount(group, values, groups) / np.where(count, count, np.nan)


def _draw_over_time(axes: Any, times: Array, residuals: Array) -> None:
    dots_at = np.unique(times)
    if 2 * len(dots_at) > len(times):  # Scattered times are pooled, so that a dot is a mean.
        dots_at = np.unique(times[:: max(10, len(times) // _TIME_DOTS)])
    squares = _average(residuals**2, np.searchsorted(dots_at, times, "right") - 1, len(dots_at))
    axes.plot(dots_at, np.sqrt(squares), ".", color=BLUE, markersize=4)
    axes.set_ylim(0, 1.1 * np.sqrt(np.nanmax(squares)) or 1)
    axes.set_title("Their root mean square over time", fontsize=10)
    time_axis(axes, times)


def draw_quantile_residuals(residuals: Array, expected: Array, label: str, log: bool) -> Figure:
    """Against the normal's quantiles, and against the `expected` values on a `log` axis or not."""
    figure, count = new_figure(11, 3.6), len(residuals)
    normal = ndtri((np.arange(count) + 0.5) / count)
    shown = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], _DOTS)))
    axes = figure.add_subplot(1, 2, 1, xlabel="normal quantile", ylabel="quantile residual")
    axes.axline((0, 0), slope=1, color="black", linewidth=1)
    axes.plot(normal[shown], np.sort(residuals)[shown], ".", color=BLUE, markersize=4)
    axes.set_title("Against the standard normal", fontsize=10)

    axes = figure.add_subplot(1, 2, 2, xlabel=label, xscale="log" if log else "linear")
    order = np.argsort(expected)
    shown = order[:: -(-count // _DOTS)]
    axes.plot(expected[shown], residuals[shown], ".", color=BLUE, markersize=3, alpha=0.4)
    groups, levels = np.array_split(order, np.clip(count // 100, 1, _GROUPS)), [0.1, 0.5, 0.9]
    for level in levels:
        axes.axhline(ndtri(level), color="black", linewidth=1)
    middles = [np.median(expected[group]) for group in groups]
    axes.plot(middles, [np.quantile(residuals[g], levels) for g in groups], ".-", color=_RED)
    axes.set_title("Their 10%, 50% and 90% quantiles (red), and the normal's", fontsize=10)
    return figure
