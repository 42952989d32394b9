"""The report's chapter to explore: a map through time, and each site's series."""

import json
import math
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.units import in_units, pretty_units
from parsinv.data.clock import is_dated
from parsinv.data.observations import Observations
from parsinv.report.explorer.maps import KEY_TIMES, Frames
from parsinv.report.explorer.packing import decimal_step, pack
from parsinv.report.explorer.series import SiteSeries
from parsinv.report.figures.canvas import Canvas
from parsinv.report.mapper import CHANCES, Mapper, Surface
from parsinv.report.page.render import Chapter
from parsinv.results.fitted import Fitted
from parsinv.results.sums.cells import Cells
from parsinv.study.schema import PlotSettings

MAP_BYTES, SERIES_BYTES = 3_100_000, 2_900_000
"""With Plotly's 5 MB and the pictures, these keep a report under 15 MB."""

_PIXELS_PER_NODE, _PIXELS = 80, (25_000, 70_000)  # The mesh's detail against the page's size.
_IMAGE_BYTES = 700_000  # Set aside for the pixels' places and the outlines.
_FRAMES = 400, 1100  # From a year of days to three.
_SERIES_TIMES = 10_000  # More would make the browser's plot sluggish.
_CYCLES = {"hours": 24, "days": 7, "months": 12}
_HEIGHTS = "elevation", "altitude", "height", "depth"
_STOPS = 33  # Enough to follow a colour map by straight pieces.


def explorer(
    fit: Fitted,
    settings: PlotSettings,
    data: Observations,
    withheld: Array,
    cells: Cells | None = None,
) -> Chapter:
    fewest = _PIXELS[0] // (2 if fit.projected.terms else 1)  # Lasting terms make pixels dearer.
    count = int(np.clip(_PIXELS_PER_NODE * len(fit.domain.mesh.nodes), fewest, _PIXELS[1]))
    mapper, start = Mapper(fit, settings, count, cells), fit.times(settings.days, "plots.days")[0]
    surface = mapper.surface(start)
    sites, times = SiteSeries(fit, data, withheld), _times(fit)
    cycle, total = _CYCLES.get(data.clock.unit, 1), len(times)
    least = max(sites.bytes / SERIES_BYTES, len(sites.times) / _SERIES_TIMES)
    series, stride = thinned(sites.packed, sites.times, least, cycle, SERIES_BYTES)
    sparser, places = 1, fit.place(surface.coordinates)
    keyed = bool(fit.changing or fit.presence)
    if keyed:
        sparser = _coprime(stride * math.ceil(total / KEY_TIMES / stride), cycle)
        times = times[::sparser]
    usable = places.space.inside
    for time in times[: None if fit.changing else len(fit.rasters), None]:
        usable = usable & fit.repeated(places, time, surface.columns).usable
    if not len(pixels := np.flatnonzero(usable)):
        return Chapter("Explore", "No pixel of the map is near enough to the sites to be shown.")
    frames = Frames(fit, surface, pixels)
    most = min(
        (MAP_BYTES - _IMAGE_BYTES) / frames.bytes_per_time, np.clip(2 * len(fit.knots), *_FRAMES)
    )
    # A multiple of the series' stride, so that each map's time is in the series.
    least = 1 if keyed else stride * math.ceil(total / most / stride)
    maps, map_stride = thinned(frames.packed, times, least, cycle, MAP_BYTES)

    scale, canvas = fit.scale(), mapper.canvas
    about = {"title": in_units(scale.label, scale.units), "units": _after(scale.units)}
    content = {
        "maps": maps | {"pixels": pack(pixels), "shape": canvas.shape},
        "series": series | about,
        "places": _places(mapper, surface, pixels),
        "layers": _layers(mapper, frames, maps, settings),
        "dated": is_dated(times),
        "spatial": data.spatial,
        "start": int(abs(times[::map_stride] - start).argmin()),
        "notes": _notes(fit, maps, cells is not None),
        **_geography(canvas, sites.sites),
    }
    text = [
        f"To keep this file small, the {name} show one time in {n:,}: {len(part['labels']):,} of "
        f"{every:,}, not averaged."
        for name, n, part, every in (
            ("maps", sparser * map_stride, maps, total),
            ("series", stride, series, len(sites.times)),
        )
        if n > 1
    ]
    if len(sites.sites) < sites.total:
        text.append(f"A random {len(sites.sites):,} of the {sites.total:,} sites are shown.")
    if text:
        text.append("The fit used them all, and parsinv predict gives any time and place.")
    return Chapter("Explore", " ".join(text), explorer=content)


def thinned(
    packed: Callable[[Array], dict[str, Any]], times: Array, least: float, cycle: int, budget: int
) -> tuple[dict[str, Any], int]:
    """Every nth time, packed within the `budget` of bytes, and n, which is at `least` that.

    It shares no factor with the `cycle`, so that all hours, weekdays or months are seen.
    """
    while True:
        stride = _coprime(max(1, math.ceil(least)), cycle)
        content = packed(times[::stride])
        size = len(json.dumps(content))
        if size <= budget or stride >= len(times):
            return content, stride
        least = 1.1 * stride * size / budget


def _coprime(stride: int, cycle: int) -> int:
    while math.gcd(stride, cycle) > 1:
        stride += 1
    return stride


def _times(fit: Fitted) -> Array:
    """The data's, and the forecast's. A survey's times without values are passed over."""
    survey = fit.scale().linked or fit.hyperparameters.model.field.independent
    times = fit.surveyed if survey else fit.data.times
    return fit.predictable(np.concatenate([times, fit.ahead]))


def _layers(
    mapper: Mapper, frames: Frames, maps: dict[str, Any], settings: PlotSettings
) -> list[dict[str, Any]]:
    def layer(name: str, title: str, units: str, colours: str, **kind: bool) -> dict[str, Any]:
        shades = matplotlib.colormaps[colours](np.linspace(0, 1, _STOPS))
        return {
            "name": name,
            "button": name if name == "sd" else name.title(),
            "title": in_units(title, units),
            "units": _after(units),
            "colours": [matplotlib.colors.to_hex(shade) for shade in shades],
            "step": maps["step"],
            **kind,
        }

    scale, linked = frames.scale, frames.scale.linked
    base = "lasting climate" if mapper.fit.projected.terms else "fixed effects"
    mean = f"{'expected ' * linked}{scale.label}", scale.units
    anomaly = f"the field{scale.part}: the departure from the {base}", scale.link_axis
    sd = f"posterior sd of the {scale.link_label}", scale.link_axis
    layers = [
        layer("mean", *mean, mapper.colours, linked=linked, skewed=scale.family.link.amount),
        *[layer("anomaly", *anomaly, mapper.diverging, centred=True)] * mapper.fit.has_field,
        layer("sd", *sd, settings.sd_colors),
    ]
    if "chance" in (maps["response"] or {}):
        layers.append(layer("chance", "chance above zero", "", CHANCES, linked=True, share=True))
    return layers


def _after(units: str) -> str:
    """What follows a number."""
    return f" {pretty_units(units)}".rstrip()


def _places(mapper: Mapper, surface: Surface, pixels: Array) -> dict[str, Any]:
    """What is read out of each pixel beside its value: its position, and its height or depth."""
    fit, at = mapper.fit, mapper.pixels[pixels]
    step = decimal_step(np.ptp(at, axis=0).max() / max(mapper.canvas.shape) / 2)
    found = {"x": pack(at[:, 0], step), "y": pack(at[:, 1], step)}
    columns = {n: np.asarray(x)[pixels] for n, x in surface.columns.items() if np.ndim(x)}
    if "elevation" in fit.rasters and not fit.rasters["elevation"].timed:
        every = np.arange(len(at))
        columns["elevation"] = fit.rasters["elevation"].values(at, every, every)
    if name := next((n for n in _HEIGHTS if n in columns and n not in fit.data.factors), None):
        metres = fit.study.data.source == "ghcn" or fit.data.lengths.get(name) == 1
        known = columns[name][np.isfinite(columns[name])]
        height = pack(columns[name], decimal_step(np.ptp(known) / 100 if len(known) else 0))
        found["height"] = {"name": name, "values": height, "units": " m" * metres}
    return found | {"geographic": fit.data.sites.geographic}


def _geography(canvas: Canvas, sites: Array) -> dict[str, Any]:
    step = (canvas.extent[1] - canvas.extent[0]) / 20_000
    outlines = {
        str(number): {"x": pack(line[:, 0], step), "y": pack(line[:, 1], step), "width": width}
        for number, (line, width) in enumerate(canvas.outlines)
    }
    x, y = (pack(values, step / 10) for values in canvas.sites[sites].T)
    extent = [float(side) for side in canvas.extent]
    return {"extent": extent, "axes": not canvas.projection, "outlines": outlines, "x": x, "y": y}


def _notes(fit: Fitted, maps: dict[str, Any], on_cells: bool) -> list[str]:
    sea = ", and the sea" * (fit.study.data.source == "ghcn")
    blank = "outside the cells" if on_cells else f"far from the sites{sea}"
    mean, sd = maps["errors"]
    return [
        f"Blank on the map: places {blank}. A site's series has its own "
        "covariates and any effect of its own, so it can differ from the map there.",
        "The page rebuilds the maps from rounded, compressed numbers. At a sample of pixels, at "
        f"every time, the mean is within about {mean:.1g} of the fit's and the sd within about "
        f"{sd:.0%}{', on the ' + fit.scale().link_axis if fit.scale().linked else ''}. "
        "Single pixels can be further off.",
    ]
