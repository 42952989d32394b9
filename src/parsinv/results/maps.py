"""A fit, evaluated on the pixels of a map."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parsinv.artifacts import netcdf, posterior
from parsinv.base.arrays import Array
from parsinv.data.clock import describe, is_dated
from parsinv.data.frame import wrap
from parsinv.plots.canvas import PIXELS, Canvas
from parsinv.plots.maps import Layer, draw_maps
from parsinv.plots.style import with_units
from parsinv.results.fitted import Fitted
from parsinv.results.grid import Grid
from parsinv.results.lasting import setting
from parsinv.results.sea import at_sea
from parsinv.study.schema import PlotSettings

_AMOUNTS, CHANCES = "YlGnBu", "Blues"


def headings(times: Array) -> list[str]:
    return [("" if is_dated(times) else "t = ") + describe(time) for time in times]


def worth_showing(fit: Fitted, coordinates: Array) -> Array:
    """Not the places far from the sites, where the model only extrapolates.

    Nor the sea for GHCN, unless that leaves nothing to see, as among atolls.
    """
    near = fit.near(coordinates)
    ashore = near & ~at_sea(fit, coordinates)
    return ashore if ashore.any() else near


def only(shown: Array, coordinates: Array) -> Array:
    """The other places become NaN, so that nothing is computed for them."""
    return np.where(shown[:, None], coordinates, np.nan)


class Mapper:
    """Evaluates a fit on the pixels of a map."""

    def __init__(self, fit: Fitted, settings: PlotSettings, pixels: int = PIXELS) -> None:
        self.fit, self._settings = fit, settings
        domain = fit.domain
        self.canvas = Canvas(domain.frame, fit.data.sites.coordinates, domain.max_edge, pixels)
        self.pixels = self.canvas.pixels()
        self.shown = worth_showing(fit, self.pixels)
        self.places = fit.place(only(self.shown, self.pixels))

    def field(self, times: Array) -> Figure:
        """The field u alone, as in the paper's figures: its values at the nodes, interpolated."""
        fit = self.fit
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
        title = "The space-time field, without the fixed effects"
        title += " and the lasting terms" if fit.projected.terms else ""
        title += f", on the {fit.family.link} scale" if fit.scale().linked else ""
        return self.draw(title, headings(times), self.linear(surfaces, about_zero=True))

    def interpolate(self, at_nodes: Array) -> Array:
        """From (map, node) to (map, pixel)."""
        space = self.places.space
        return (at_nodes[:, space.index] * space.weights).sum(axis=2)

    def fitted(self, times: Array) -> Figure:
        """The field, the fixed effects and any lasting surfaces together."""
        columns, scale = setting(self.fit, self.pixels)
        found = self.fit.predictive(self.fit.repeated(self.places, times, columns))
        surfaces = {"mean": found.mean, self._names[1]: getattr(found, self._names[1])}
        if "chance" in self._names:
            surfaces["chance"] = found.observation_exceedance(0)
        maps = {name: values.reshape(len(times), -1) for name, values in surfaces.items()}
        return self.draw(scale.label, headings(times), self._response(maps))

    def gridded(self, grid: Grid, path: Path) -> Figure:
        """The cells that `grid` wrote to `path`, at up to four of its times."""
        from scipy.interpolate import RegularGridInterpolator

        shown = np.unique(np.linspace(0, len(grid.times) - 1, 4).astype(int))
        x, y = self.pixels.T
        x = wrap(x, grid.x.mean()) if self.fit.data.sites.geographic else x
        surfaces = {}
        with netcdf.opened(path) as file:
            for name in self._names:
                cells = np.moveaxis(file[name][shown], 0, -1)
                at = RegularGridInterpolator((grid.y, grid.x), cells, "nearest", bounds_error=False)
                surfaces[name] = at((y, x)).T
        return self.draw(grid.scale.label, headings(grid.times[shown]), self._response(surfaces))

    @property
    def _names(self) -> list[str]:
        """What maps of the response need. For one trial, the chance is the mean."""
        if self.fit.family.link in ("identity", "logit"):
            return ["mean", "sd"]
        spread = "link_sd" if self.fit.family.link == "log" else "sd"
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
        return Layer(label, values, settings.sd_colors, settings.stations)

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
        if scale.family.link == "logit":
            share = bool(np.nanmax(mean[:, self.shown], initial=0) > 0.5)
            first = Layer("probability", mean, self.colours, share=share, skewed=not share)
            return [first, self.spread("sd", surfaces["sd"])]
        layers = [Layer(with_units("expected value", scale.units), mean, self.colours, skewed=True)]
        if "chance" in surfaces:
            label = "chance of rain" if self._rain else "chance above zero"
            layers.append(Layer(label, surfaces["chance"], CHANCES, share=not scale.per))
        if scale.family.link != "log":
            return [*layers, self.spread(with_units("sd", scale.units), surfaces["sd"])]
        return [*layers, self.spread(with_units("sd", scale.link_axis), surfaces["link_sd"])]

    def draw(self, title: str, headings: list[str], layers: list[Layer]) -> Figure:
        """Pixels that are not worth showing are left blank."""
        layers = [replace(one, values=np.where(self.shown, one.values, np.nan)) for one in layers]
        title += "" if self.fit.hyperparameters.mode.converged else " (the fit did not converge)"
        return draw_maps(self.canvas, title, headings, layers)
