"""Maps of an index on the grid: its mean and its sd, in up to four periods."""

import numpy as np
from matplotlib.figure import Figure

from parsinv.artifacts.netcdf import Dataset, get
from parsinv.base.arrays import Array
from parsinv.base.units import pretty_units
from parsinv.data.clock import describe, is_dated, spread
from parsinv.report.figures.maps import Layer
from parsinv.report.figures.style import with_units
from parsinv.report.mapper import CHANCES, SURE, Mapper
from parsinv.results.predictions.grid import Grid
from parsinv.study.indices import Index

_COLD = "YlGnBu"
_AXES = {"d": "days", "K d": "°C days", "1": ""}


def index_map(mapper: Mapper, grid: Grid, file: Dataset, index: Index) -> Figure:
    """More frost is darker and bluer. A day that is unlikely to come at all is left blank."""
    bounds, rule = get(file, f"{index.name}_time_bounds"), index.spelled_out
    shown = np.searchsorted(bounds[:, 0], spread(bounds[:, 0]))
    maps = {
        part: mapper.of_cells(grid, file[f"{index.name}_{part}"][shown]) for part in index.parts
    }
    variable = file[f"{index.name}_mean"]
    units = _AXES.get(units := getattr(variable, "units", ""), units)
    if "chance" in maps:
        units = "day of the year"
        maps |= {
            part: np.where(maps["chance"] >= 0.5, maps[part], np.nan) for part in ("mean", "sd")
        }
    cold = rule.below is not None and not mapper.fit.scale().linked
    colours = _COLD + "_r" * (rule.statistic == "first") if cold else mapper.colours
    layers = [
        Layer(with_units("mean", units), maps["mean"], colours),
        mapper.spread(with_units("sd", "days" if "chance" in maps else units), maps["sd"]),
    ]
    if "chance" in maps and (maps["chance"] < SURE).any():
        layers.append(Layer("chance of any", maps["chance"], CHANCES, share=True))
    title = pretty_units(f"{index.name}: {variable.long_name.partition(': ')[2]}")
    return mapper.draw(title, [period_name(ends, index) for ends in bounds[shown]], layers)


def period_name(bounds: Array, index: Index) -> str:
    """Such as 2012-03, or the first and the last day."""
    if not is_dated(bounds):
        return "all times"
    first, last = (
        describe(day.astype("datetime64[D]")) for day in bounds - np.array([0, 1], "timedelta64[s]")
    )
    if index.by in ("day", "month"):
        return first if index.by == "day" else first[:7]
    whole_year = (first[4:], last) == ("-01-01", f"{first[:4]}-12-31")
    return first[:4] if whole_year else f"{first} to {last}"
