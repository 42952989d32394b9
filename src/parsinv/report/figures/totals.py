"""The figures of a total through time: the whole, its strata and its centre."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parsinv.base.units import pretty_units
from parsinv.data.clock import is_dated
from parsinv.report.figures.style import literal, new_figure

CENTRE = ("centre_x", "centre_y", "effective_area")

_BLUE = "#3b75af"
_MARKED = 60  # More marks would run together.
_COLUMNS, _PANELS = 3, 12  # What stays legible on a page.


def figures(total: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    figure = new_figure(8, 3.8)
    _draw(figure.add_subplot(), total.title, total, "").legend(frameon=False)
    yield "total", figure
    if "stratum" in total.dims:
        shown = np.sort(np.argsort(-total.stratum_mean.mean("time").values)[:_PANELS])
        columns = min(len(shown), _COLUMNS)
        figure = new_figure(3.6 * columns, 2.8 * (rows := -(-len(shown) // columns)))
        if len(shown) < total.sizes["stratum"]:
            figure.suptitle(f"The largest {len(shown)} of {total.sizes['stratum']} strata")
        for place, k in enumerate(shown, 1):
            own = total.isel(stratum=k)
            name = f"{own.stratum.long_name} {own.stratum.item()}"
            _draw(figure.add_subplot(rows, columns, place), name, own, "stratum_")
        yield "strata", figure
    if "effective_area_mean" in total:
        figure = new_figure(3.6 * len(CENTRE), 3)
        for place, name in enumerate(CENTRE, 1):
            title = total[f"{name}_mean"].long_name.partition("of the ")[2].capitalize()
            axes = figure.add_subplot(1, len(CENTRE), place)
            _draw(axes, title, total, f"{name}_", amount=name == "effective_area")
        yield "centre", figure


def _draw(axes: Any, title: str, total: xr.Dataset, prefix: str, amount: bool = True) -> Any:
    """Few times are marked, since nothing is estimated between them."""
    from matplotlib.dates import ConciseDateFormatter

    times, few = total.time.values, total.sizes["time"] <= _MARKED
    mean, median, lower, upper = (
        total[prefix + part].values for part in ("mean", "median", "lower", "upper")
    )
    units = pretty_units(total[f"{prefix}mean"].attrs.get("units", "")).replace("degrees_", "° ")
    axes.set(title=literal(title), ylabel=literal(units))
    axes.fill_between(times, lower, upper, color=_BLUE, alpha=0.2, lw=0, label="95% interval")
    axes.plot(times, mean, "o-" if few else "-", color=_BLUE, ms=4, label="posterior mean")
    axes.plot(times, median, "_" if few else ":", color="black", ms=9, label="posterior median")
    if few:
        axes.vlines(times, lower, upper, color=_BLUE, linewidth=0.7)
    if is_dated(times):
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    elif (times == np.rint(times)).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    if amount and lower.min() >= 0:
        # A mean far above its interval must not flatten the rest.
        axes.set_ylim(0, min(axes.get_ylim()[1], 1.5 * upper.max()) or None)
    return axes
