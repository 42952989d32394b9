"""The report's chapter on the total."""

from collections.abc import Callable

import numpy as np

from parsinv.artifacts import netcdf
from parsinv.artifacts.netcdf import get
from parsinv.base.units import in_units
from parsinv.data.clock import describe
from parsinv.report.figures.style import number
from parsinv.report.page.render import Chapter, Picture
from parsinv.results.fitted import Fitted

_LISTED = 40  # About a page of rows.


def total(fit: Fitted, drawn: Callable[[str, str], Picture]) -> Chapter:
    pictures = [drawn("total", "The total, with its 95% interval.")]
    with netcdf.opened(fit.folder / "total.nc") as file:
        columns = [get(file, name) for name in ("time", "mean", "lower", "upper")]
        columns.append(np.median(get(file, "draws"), axis=0))  # Older files have no `median`.
        text = f"{file.title} over the cells, from joint samples. total.csv has the numbers."
        if not (units := getattr(file["mean"], "units", "")):
            text += " To give them units, set data.units and total.area_units."
        table = [["Time", in_units("Mean", units)]]
        if "stratum" in file.dimensions:
            pictures.append(drawn("strata", "Each stratum's total. strata.csv has the numbers."))
        if "effective_area_mean" in file.variables:
            caption = "The centre of gravity, and the area that an even density would need."
            pictures.append(drawn("centre", caption))
    table[0] += ["Median", "95% interval"]
    for time, mean, lower, upper, median in zip(*columns, strict=True):
        interval = f"{number(lower)} to {number(upper)}"
        table.append([describe(time), number(mean), number(median), interval])
    return Chapter("Total", text, [table] * (len(table) <= _LISTED), pictures=pictures)
