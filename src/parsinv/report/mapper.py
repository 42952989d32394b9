"""A fit, evaluated on the pixels of a map."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from parsinv.artifacts import netcdf, observations, posterior
from parsinv.base.arrays import Array
from parsinv.data.clock import describe, is_dated
from parsinv.data.geography.polygons import inside
from parsinv.model.meshes.hull import within_hull
from parsinv.report.figures.canvas import PIXELS, Canvas
from parsinv.report.figures.maps import Layer, draw_maps
from parsinv.report.figures.style import with_units
from parsinv.results.fitted import Fitted
from parsinv.results.predictions.grid import Grid
from parsinv.results.predictions.held import Held
from parsinv.results.predictions.lasting import Parts, setting
from parsinv.results.predictions.lattice import box_of, clip_of
from parsinv.results.predictions.sea import at_sea
from parsinv.results.scales import Scale
from parsinv.results.sums.cells import Cells
from parsinv.study.schema import PlotSettings

_AMOUNTS, CHANCES = "YlGnBu", "Blues"
SURE = 0.95  # A map of chances that all reach this would be of one colour.
_ON_CELLS = ", on the cells of the total"


def headings(times: Array) -> list[str]:
    return [("" if is_dated(times) else "t = ") + describe(time) for time in times]


def worth_showing(fit: Fitted, coordinates: Array, spacing: float = 0.0) -> Array:
    """Not the places far from the sites, where the model only extrapolates.

    Nor the sea for GHCN, unless that leaves nothing to see, as among atolls. With the sites'
    `spacing`, a few stand for all the land around them, as a dozen do for Ireland: places that
    are no further from a site than its neighbours are, and half as far beyond their hull.
    """
    near = fit.near(coordinates)
    if spacing > fit.domain.max_edge / 2 and fit.domain.mesh.land is None:
        rest = np.flatnonzero(~near & np.isfinite(coordinates).all(axis=1))
        points = fit.domain.frame.to_model(coordinates[rest])
        close = KDTree(fit.sites).query(points, distance_upper_bound=spacing)[0] < np.inf
        near[rest[close]] = within_hull(fit.sites, points[close], spacing / 2)
    ashore = near & ~at_sea(fit, coordinates)
    return ashore if ashore.any() else near


def _spacing(fit: Fitted) -> float:
    """The usual distance to a site's second neighbour, since some sites come in pairs."""
    places = np.unique(fit.sites, axis=0)
    return float(np.median(KDTree(places).query(places, 3)[0][:, 2])) if len(places) > 2 else 0.0


def only(shown: Array, coordinates: Array) -> Array:
    """The other places become NaN, so that nothing is computed for them."""
    return np.where(shown[:, None], coordinates, np.nan)


class Surface(NamedTuple):
    """Where each pixel is evaluated, NaN if it is blank, with the covariates there."""

    coordinates: Array
    columns: dict[str, Array | float]
    scale: Scale


class Mapper:
    """Evaluates a fit on the pixels of a map. With `cells`, maps of the response show those."""

    def __init__(
        self,
        fit: Fitted,
        settings: PlotSettings,
        pixels: int = PIXELS,
        cells: Cells | None = None,
        clip: Any = None,
    ) -> None:
        """The shape `clip` takes the place of that in the settings."""
        self.fit, self._settings, self._cells = fit, settings, cells
        domain, sites = fit.domain, fit.data.sites
        clip = clip_of(fit, settings.clip, "plots.clip") if clip is None else clip
        clip = None if clip is None else shapely.clip_by_rect(clip, *box_of(fit, clip))
        reach = max(spacing := _spacing(fit), domain.max_edge)
        self.canvas = Canvas(domain.frame, sites.coordinates, reach, pixels, fit.system, clip)
        self.pixels = self.canvas.pixels()
        if clip is not None:
            self.pixels = only(inside(clip, self.pixels, sites.geographic), self.pixels)
        self.shown = worth_showing(fit, self.pixels, spacing)
        self.places = fit.place(only(self.shown, self.pixels))

    def field(self, times: Array) -> Figure:
        """The field u alone, as in the paper's figures: its values at the nodes, interpolated."""
        fit = self.fit
        if not fit.has_field:
            return self._surfaces(times[len(times) // 2 :][:1])
        in_time = fit.projected.time_mesh.locate(fit.data.clock.to_model(times))
        steps = list(zip(in_time.index, in_time.weights, strict=True))
        with netcdf.opened(fit.folder / posterior.NAME) as file:
            mean, sd, given = (
                np.array([weights @ file[name][index] for index, weights in steps])
                for name in ("field_mean", "field_sd", "covariance")
            )
        given = np.sqrt(abs(given[:, : sd.shape[1]]))
        at_nodes = {"mean": mean, "sd": sd}
        if np.median(sd / given) > 1.5:  # The effects' uncertainty hides the pattern of the sd.
            at_nodes["sd given the effects"] = given
        surfaces = {name: self.interpolate(values) for name, values in at_nodes.items()}
        title = f"The space-time field{fit.scale().part}, without the fixed effects"
        title += " and the lasting terms" if fit.projected.terms else ""
        title += f", on the {fit.family.link.name} scale" if fit.scale().linked else ""
        return self.draw(title, headings(times), self.linear(surfaces, about_zero=True), times)

    def _surfaces(self, time: Array) -> Figure:
        fit = self.fit
        title = f"The spatial random field{fit.scale().part}, without the fixed effects"
        title += f", on the {fit.family.link.name} scale" if fit.scale().linked else ""
        found = Parts(fit, self.pixels, self.places).anomaly(time)
        varies = (
            fit.projected.components and np.ptp(fit.projected.components.profiles, axis=1).any()
        )
        return self.draw(title, headings(time) if varies else [""], self.linear(found, True))

    def interpolate(self, at_nodes: Array) -> Array:
        """From (map, node) to (map, pixel)."""
        space = self.places.space
        return (at_nodes[:, space.index] * space.weights).sum(axis=2)

    def surface(self, time: Array) -> Surface:
        """A pixel takes the value of its cell, so the map shows just what a total sums."""
        if (cells := self._cells) is None:
            return Surface(only(self.shown, self.pixels), *setting(self.fit, self.pixels))
        rows, table = cells.holding(self.pixels, time := cells.nearest_time(time)), cells.table
        columns: dict[str, Array | float] = {n: x[rows] for n, x in table.columns.items()}
        note = f", with the cells and covariates of {describe(time)}" if cells.timed else _ON_CELLS
        return Surface(only(rows >= 0, table.coordinates[rows]), columns, self.fit.scale(note))

    def fitted(self, times: Array) -> Figure:
        """The field, the fixed effects and any lasting surfaces together."""
        fit, cells, titles = self.fit, self._cells, headings(times)
        maps: dict[str, list[Array]] = {name: [] for name in self._names}
        for i, time in enumerate(times):
            if i == 0 or (cells and cells.timed):
                surface = self.surface(time)
                places = fit.place(surface.coordinates) if cells else self.places
            if cells and (own := cells.nearest_time(time)) != time:
                titles[i] += f" (cells of {describe(own)})"
            found = fit.predictive(fit.repeated(places, times[[i]], surface.columns))
            for name, some in maps.items():
                chance = name == "chance"
                some.append(found.observation_exceedance(0) if chance else getattr(found, name))
        layers = self._response({name: np.array(some) for name, some in maps.items()})
        if cells:
            return self._draw(fit.scale(_ON_CELLS).label, titles, layers, times)
        remedy = "To map the true values, use data.rasters, or list places in total.cells."
        Held(fit, ["elevation"]).warn_of_map("maps", remedy)
        return self.draw(surface.scale.label, titles, layers, times)

    def gridded(self, grid: Grid, path: Path) -> Figure:
        """The cells that `grid` wrote to `path`, at up to four of its times."""
        shown = np.unique(np.linspace(0, len(grid.times) - 1, 4).astype(int))
        with netcdf.opened(path) as file:
            surfaces = {name: self.of_cells(grid, file[name][shown]) for name in self._names}
        times = grid.times[shown]
        return self.draw(grid.scale.label, headings(times), self._response(surfaces), times)

    def of_cells(self, grid: Grid, values: Array) -> Array:
        """From (map, y, x) to (map, pixel)."""
        cell = grid.lattice.holding(self.pixels)
        return np.where(cell >= 0, values.reshape(len(values), -1)[:, cell], np.nan)

    @property
    def _names(self) -> list[str]:
        """What maps of the response need. For one trial, the chance is the mean."""
        if not self.fit.family.link.amount:
            return ["mean", "sd"]
        spread = "link_sd" if self.fit.family.link.exponential else "sd"
        return ["mean", spread, *["chance"] * self.fit.family.atom]

    @property
    def colours(self) -> str:
        """Of means. Under a link, little is pale unless the study chooses."""
        chosen = self._settings.mean_colors
        return (
            _AMOUNTS if self.fit.scale().linked and chosen == PlotSettings().mean_colors else chosen
        )

    @property
    def _rain(self) -> bool:
        return self.fit.scale().linked and getattr(self.fit.study.data, "element", "") == "PRCP"

    @property
    def diverging(self) -> str:
        """Wet is green, and otherwise more is red."""
        return "BrBG" if self._rain else "RdBu_r"

    def spread(self, label: str, values: Array) -> Layer:
        settings = self._settings
        return Layer(label, values, settings.sd_colors, settings.stations, spread=True)

    def linear(self, surfaces: Mapping[str, Array], about_zero: bool = False) -> list[Layer]:
        """A mean and sds on the link's scale."""
        scale, (mean, *sds) = self.fit.scale(), surfaces
        centred = about_zero and scale.linked
        colours = self.diverging if centred else self.colours
        return [
            Layer(with_units(mean, scale.link_axis), surfaces[mean], colours, centred=centred),
            *(self.spread(with_units(name, scale.link_axis), surfaces[name]) for name in sds),
        ]

    def _response(self, surfaces: Mapping[str, Array]) -> list[Layer]:
        """Under a log link the sd would only repeat the mean's pattern, so the link's is shown."""
        scale, mean = self.fit.scale(), surfaces["mean"]
        if not scale.linked:
            return self.linear(surfaces)
        if scale.family.link.probability:
            share = bool(np.nanmax(mean[:, self.shown], initial=0) > 0.5)
            first = Layer("probability", mean, self.colours, share=share, skewed=not share)
            return [first, self.spread("sd", surfaces["sd"])]
        layers = [Layer(with_units("expected value", scale.units), mean, self.colours, skewed=True)]
        if "chance" in surfaces and (surfaces["chance"][:, self.shown] < SURE).any():
            label = "chance of rain" if self._rain else "chance above zero"
            layers.append(Layer(label, surfaces["chance"], CHANCES, share=not scale.per))
        if not scale.family.link.exponential:
            return [*layers, self.spread(with_units("sd", scale.units), surfaces["sd"])]
        return [*layers, self.spread(with_units("sd", scale.link_axis), surfaces["link_sd"])]

    def draw(
        self, title: str, headings: list[str], layers: list[Layer], times: Array | None = None
    ) -> Figure:
        """Pixels that are not worth showing are blank. Maps of `times` mark their own sites."""
        layers = [replace(one, values=np.where(self.shown, one.values, np.nan)) for one in layers]
        return self._draw(title, headings, layers, times)

    def _draw(
        self, title: str, headings: list[str], layers: list[Layer], times: Array | None
    ) -> Figure:
        title += "" if self.fit.converged else " (the fit did not converge)"
        if self.fit.data.spatial and not is_dated(self.fit.data.times):
            headings = [""] * len(headings)
        sites = None if times is None else [self._reporting(time) for time in times]
        return draw_maps(self.canvas, title, headings, layers, sites)

    def _reporting(self, time: Array) -> Array:
        """The sites with a value within half a step of the field from that time."""
        fit = self.fit
        clock, step = fit.data.clock, fit.projected.time_mesh.step
        away = abs(clock.to_model(fit.data.times) - clock.to_model(np.array([time])))
        if not len(close := np.flatnonzero(away <= step / 2)):
            return close
        with observations.opened(fit.folder) as read:
            rows = read(slice(close[0], close[-1] + 1))
        return np.unique(rows.site_index[np.isfinite(rows.value)])
