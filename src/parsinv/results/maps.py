"""A fit, evaluated on the pixels of a map."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parsinv.artifacts import netcdf, posterior
from parsinv.base.arrays import Array
from parsinv.data.clock import describe, is_dated
from parsinv.data.frame import wrap
from parsinv.plots.canvas import Canvas
from parsinv.plots.maps import Layer, draw_maps
from parsinv.plots.style import with_units
from parsinv.results.fitted import Fitted
from parsinv.results.grid import Grid
from parsinv.results.lasting import setting
from parsinv.results.sea import at_sea
from parsinv.study.schema import PlotSettings


def headings(times: Array) -> list[str]:
    return [("" if is_dated(times) else "t = ") + describe(time) for time in times]


def worth_showing(fit: Fitted, coordinates: Array) -> Array:
    """Not the places far from the sites, where the model only extrapolates.

    Nor the sea for GHCN, unless that leaves nothing to see, as among atolls.
    """
    near = fit.near(coordinates)
    ashore = near & ~at_sea(fit, coordinates)
    return ashore if ashore.any() else near


class Mapper:
    """Evaluates a fit on the pixels of a map."""

    def __init__(self, fit: Fitted, settings: PlotSettings) -> None:
        self.fit, self._settings = fit, settings
        self.canvas = Canvas(fit.domain.frame, fit.data.sites.coordinates, fit.domain.max_edge)
        self.pixels = self.canvas.pixels()
        self.places = fit.place(self.pixels)

    @cached_property
    def shown(self) -> Array:
        return worth_showing(self.fit, self.pixels)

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
        return self.draw(title, headings(times), surfaces)

    def interpolate(self, at_nodes: Array) -> Array:
        """From (map, node) to (map, pixel)."""
        space = self.places.space
        return (at_nodes[:, space.index] * space.weights).sum(axis=2)

    def fitted(self, times: Array) -> Figure:
        """The field, the fixed effects and any lasting surfaces together."""
        columns, label = setting(self.fit, self.pixels)
        return self.draw(label, headings(times), self.fit.surfaces(self.places, times, columns))

    def gridded(self, grid: Grid, path: Path) -> Figure:
        """The cells that `grid` wrote to `path`, at up to four of its times."""
        from scipy.interpolate import RegularGridInterpolator

        shown = np.unique(np.linspace(0, len(grid.times) - 1, 4).astype(int))
        x, y = self.pixels.T
        x = wrap(x, grid.x.mean()) if self.fit.data.sites.geographic else x
        surfaces = {}
        with netcdf.opened(path) as file:
            for name in ("mean", "sd"):
                cells = np.moveaxis(file[name][shown], 0, -1)
                at = RegularGridInterpolator((grid.y, grid.x), cells, "nearest", bounds_error=False)
                surfaces[name] = at((y, x)).T
        return self.draw(grid.label, headings(grid.times[shown]), surfaces)

    def draw(self, title: str, headings: list[str], surfaces: Mapping[str, Array]) -> Figure:
        """Pixels that are not worth showing are left blank."""
        fit, settings = self.fit, self._settings
        layers = [
            Layer(
                with_units(name, fit.data.units),
                np.where(self.shown, values, np.nan),
                settings.mean_colors if name == "mean" else settings.sd_colors,
                settings.stations and name != "mean",
            )
            for name, values in surfaces.items()
            if name in ("mean", "sd", "sd given the effects")
        ]
        title += "" if fit.hyperparameters.mode.converged else " (the fit did not converge)"
        return draw_maps(self.canvas, title, headings, layers)
