"""The report's chapters on regional means and on indices."""

from collections.abc import Callable

import numpy as np

from parsinv.artifacts import netcdf
from parsinv.artifacts.netcdf import get
from parsinv.base.units import pretty_units
from parsinv.data.clock import describe
from parsinv.report.figures.style import number
from parsinv.report.index_maps import period_name
from parsinv.report.page.render import Chapter, Picture
from parsinv.results.fitted import Fitted
from parsinv.results.indices.writing import NAME
from parsinv.study import Study

_LISTED = 80
"""Rows of a table: a state's counties. More are left to the CSV file."""


def regional_means(fit: Fitted) -> Chapter:
    with netcdf.opened(fit.folder / "summaries.nc") as file:
        text, names = (
            f"Of {file['mean'].long_name}, from joint samples.",
            get(file, "region").tolist(),
        )
        if "time" in file.dimensions:
            names = [f"{name}, {describe(time)}" for time in get(file, "time") for name in names]
        if len(names) > _LISTED and (fit.folder / "summaries.csv").exists():
            return Chapter("Regional means", f"{text} summaries.csv has all {len(names):,}.")
        table = [
            ["Region", "Mean", "95% interval", *(f"P(above {x:g})" for x in get(file, "threshold"))]
        ]
        columns = (get(file, name).ravel() for name in ("mean", "lower", "upper"))
        chances = get(file, "exceedance").reshape(len(names), len(table[0]) - 3)
        for name, mean, lower, upper, above in zip(names, *columns, chances, strict=True):
            interval = f"{number(lower)} to {number(upper)}"
            table.append([name, number(mean), interval, *(f"{p:.2f}" for p in above)])
    return Chapter("Regional means", text, [table])


def indices(study: Study, fit: Fitted, drawn: Callable[[str, str], Picture]) -> Chapter:
    text, tables, pictures = f"From joint samples of every time. {NAME} has all periods", [], []
    with netcdf.opened(fit.folder / NAME) as file:
        for index in study.indices:
            if study.prediction.grid:
                what = file[f"{index.name}_mean"].long_name.partition(": ")[2]
                pictures.append(
                    drawn(f"index_{index.name}", pretty_units(f"{index.name}: {what}."))
                )
            if not study.summaries or file[f"{index.name}_region_mean"].size > _LISTED:
                continue
            mean, lower, upper = (
                get(file, f"{index.name}_region_{p}") for p in ("mean", "lower", "upper")
            )
            table = [["Region", "Period", index.name, f"{100 * index.interval:g}% interval"]]
            regions, bounds = get(file, "region"), get(file, f"{index.name}_time_bounds")
            for region, period in zip(*np.nonzero(np.isfinite(mean.T)), strict=True):
                at = period, region
                interval = f"{number(lower[at])} to {number(upper[at])}"
                table.append(
                    [
                        regions[region],
                        period_name(bounds[period], index),
                        number(mean[at]),
                        interval,
                    ]
                )
            tables.append(table)
    text += ", and indices.csv those of the regions." if study.summaries else "."
    return Chapter("Indices", text, tables, pictures=pictures)
