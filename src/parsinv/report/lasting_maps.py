"""The climate, its trend and the anomalies: as pictures, and on a grid in `lasting.nc`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parsinv.artifacts import netcdf
from parsinv.artifacts.coordinates import put_axes
from parsinv.artifacts.netcdf import Provenance, put
from parsinv.base.arrays import Array
from parsinv.report.figures.maps import Layer
from parsinv.report.figures.style import with_units
from parsinv.report.mapper import Mapper, headings, only, worth_showing
from parsinv.results.fitted import Fitted
from parsinv.results.predictions.lasting import SEASONS, WHOLE, Parts, periods, trend_span
from parsinv.results.predictions.lattice import lattice_of
from parsinv.study.schema import GridSettings, PlotSettings

NAME = "lasting.nc"

_DRAWN = (WHOLE, *list(SEASONS)[::2])


def figures(
    fit: Fitted, settings: PlotSettings, times: Array, trend: bool
) -> Iterator[tuple[str, Figure]]:
    mapper, units = Mapper(fit, settings), fit.scale().link_axis
    parts = Parts(fit, mapper.pixels, mapper.places)

    def about_zero(found: dict[str, Array], units: str) -> list[Layer]:
        mean = Layer(with_units("mean", units), found["mean"], mapper.diverging, centred=True)
        return [mean, mapper.spread(with_units("sd", units), found["sd"])]

    names = np.array(list(periods(fit)))
    drawn = np.isin(names, _DRAWN)
    climate = {name: values[drawn] for name, values in parts.climate().items()}
    title = f"The lasting climate: {parts.label}"
    yield "climate", mapper.draw(title, names[drawn].tolist(), mapper.linear(climate))
    base = "lasting climate" if fit.has_field else "fixed effects"
    title = f"The anomaly: {fit.scale().own_link_label} less its {base}"
    yield (
        "anomaly",
        mapper.draw(title, headings(times), about_zero(parts.anomaly(times), units), times),
    )
    if trend:
        per, period = f"per {trend_span(fit)[1]}", " to ".join(headings(fit.data.times[[0, -1]]))
        title = f"The trend {per}: {parts.label}"
        layers = about_zero(parts.trend(), f"{units} {per}".strip())
        yield "trend", mapper.draw(title, [period], layers)


def write(fit: Fitted, path: Path, provenance: Provenance, times: Array, trend: bool) -> None:
    """On the default grid. Cells far from the sites, and GHCN's sea, are NaN."""
    grid = lattice_of(fit, GridSettings())
    shown = worth_showing(fit, cells := grid.coordinates)
    parts, scale = Parts(fit, only(shown, cells)), fit.scale()
    units, note = scale.link_units, f", on the {scale.link_axis}" * scale.linked
    with netcdf.create(path, provenance, title=parts.label) as file:
        (y, x), placed = put_axes(file, times, grid.x, grid.y, grid.system)

        def store(name: str, by: str, found: dict[str, Array], label: str, units: str) -> None:
            for part, values in found.items():
                maps = np.where(shown, values, np.nan).reshape(-1, len(grid.y), len(grid.x))
                about = {"long_name": f"posterior {part} of {label}{note}", "units": units}
                about |= placed
                put(file, f"{name}_{part}", f"{by} {y} {x}", maps if by else maps[0], **about)

        put(file, "period", "period", list(periods(fit)))
        store("climate", "period", parts.climate(), "the fixed effects and the surfaces", units)
        random = "the field" if fit.has_field else "the surfaces"
        store("anomaly", "time", parts.anomaly(times), random, units)
        if trend:
            store("trend", "", parts.trend(), f"the change in one {trend_span(fit)[1]}", units)
