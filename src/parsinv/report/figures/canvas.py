"""The part of the plane or the globe that a map shows."""

from functools import cached_property
from typing import Any

import cartopy.crs as ccrs
import numpy as np
import shapely
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parsinv.base.arrays import Array
from parsinv.data.geography.frame import Frame, wrap
from parsinv.data.geography.systems import System
from parsinv.report.figures.coastlines import outline

PIXELS = 50_000  # Smooth on a page, and predicted in a fraction of a second.
_MARKS = 10_000  # More would hide the map.
_EDGE_POINTS = 100  # Enough to place a tick within a pixel.
_LINES = (("states", 0.3), ("countries", 0.5), ("gshhs", 0.6))


class Canvas:
    """A raster over the sites, in a projection that suits the frame.

    The Earth gets coasts and borders; the simulation's unit sphere is a bare globe.
    """

    def __init__(
        self,
        frame: Frame,
        sites: Array,
        reach: float,
        pixels: int = PIXELS,
        system: System | None = None,
        clip: Any = None,
    ) -> None:
        """`sites` are in the data's coordinates. At least `reach` is shown around them, or else
        just the shape `clip`. A plane gets coasts too, if its `system` is known.
        """
        self.frame, self.projection, self._system = frame, _projection(frame), system or System()
        self.sites, self._border = self.project(sites), np.zeros((0, 2))
        if clip is not None:
            fine = shapely.segmentize(
                clip, np.ptp(np.reshape(clip.bounds, (2, 2)), axis=0).max() / 50
            )
            rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(fine)))
            self._border = self.line(np.vstack([np.r_[ring, [[np.nan] * 2]] for ring in rings]))
            low, high = np.nanmin(self._border, axis=0), np.nanmax(self._border, axis=0)
            low, high = low - 0.03 * (high - low).max(), high + 0.03 * (high - low).max()
        elif frame.radius:
            low, high = np.array([self.projection.x_limits, self.projection.y_limits]).T
        else:
            low, high = self.sites.min(axis=0), self.sites.max(axis=0)
            pad = max(0.05 * (high - low).max(), reach * (1000 if frame.centre else 1) / 2)
            pads = np.maximum(pad, (high - low).max() / 5 - (high - low) / 2)
            low, high = low - pads, high + pads
        self.extent = (low[0], high[0], low[1], high[1])
        self.aspect = float((high - low)[1] / (high - low)[0])
        self.shape = int(np.sqrt(pixels * self.aspect)), int(np.sqrt(pixels / self.aspect))

    def project(self, coordinates: Array) -> Array:
        """From the data's coordinates to the map's; NaN on the far side of a globe."""
        if self.projection is None:
            return coordinates
        points = self.projection.transform_points(ccrs.PlateCarree(), *coordinates.T)[:, :2]
        return np.where(np.isfinite(points), points, np.nan)

    def pixels(self) -> Array:
        """The data's coordinates of each pixel's centre, row by row from the south."""
        west, east, south, north = self.extent
        x = west + (east - west) * np.arange(0.5, self.shape[1]) / self.shape[1]
        y = south + (north - south) * np.arange(0.5, self.shape[0]) / self.shape[0]
        points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        if self.projection is None:
            return points
        coordinates = ccrs.PlateCarree().transform_points(self.projection, *points.T)[:, :2]
        on_map = np.linalg.norm(self.project(coordinates) - points, axis=1) < (east - west) * 1e-3
        return np.where(on_map[:, None], coordinates, np.nan)

    def axes(self, figure: Figure, *place: Any) -> Any:
        axes: Any = figure.add_subplot(*place, projection=self.projection)
        axes.set(xlim=self.extent[:2], ylim=self.extent[2:], aspect="equal")
        axes.tick_params(labelsize=7, length=2, pad=1.5)
        if self.frame.centre:
            for axis, (at, labels) in zip((axes.xaxis, axes.yaxis), self._graticule, strict=True):
                axis.set(visible=True)
                axis.set_ticks(at, labels)
        for points, width in self.outlines:
            axes.plot(*points.T, color="0.45", linewidth=width, zorder=2)
        return axes

    @cached_property
    def _graticule(self) -> list[tuple[Array, list[str]]]:
        """Where round meridians cross the lower edge, and round parallels the left one. Cartopy's
        own gridlines would take longer than the rest of a figure.
        """
        west, east, south, north = self.extent
        edges = np.linspace([[west, south]] * 2, [[east, south], [west, north]], _EDGE_POINTS)
        found: list[tuple[Array, list[str]]] = []
        for k, sides in enumerate(("WE", "SN")):
            degrees = ccrs.PlateCarree().transform_points(self.projection, *edges[:, k].T)[:, k]
            degrees = np.unwrap(degrees, period=360)
            if not (np.diff(degrees) > 0).all():  # Beside a pole, an edge meets a line twice.
                found.append((np.zeros(0), []))
                continue
            ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*degrees[[0, -1]])
            ticks = ticks[(ticks >= degrees[0]) & (ticks <= degrees[-1])]
            labels = [f"{abs(x):g}°{sides[int(x > 0)] * bool(x % 180)}" for x in wrap(ticks)]
            found.append((np.interp(ticks, degrees, edges[:, k, k]), labels))
        return found

    @cached_property
    def outlines(self) -> list[tuple[Array, float]]:
        """Coasts and borders with their widths, on the map and half a map around it."""
        low, high = np.reshape(self.extent, (2, 2)).T
        pad = (high - low).max() / 2
        on_earth = self.frame.unit == "km" or (self._system.crs and not self.frame.geographic)
        layers = _LINES[bool(self.frame.radius) :] if on_earth else ()
        lines = [(self.line(self._from_degrees(outline(layer))), width) for layer, width in layers]
        lines += [(self._border, 0.8)] if len(self._border) else []
        return [(crop(line, low - pad, high + pad), width) for line, width in lines]

    def _from_degrees(self, line: Array) -> Array:
        """A projection tears far from its own area, so only the near part is taken into it."""
        if self.frame.geographic:
            return line
        lon, lat = self._system.into(System.lon_lat(), self.sites.mean(axis=0)[None])[0]
        near = (abs(wrap(line[:, 0] - lon)) < 60) & (abs(line[:, 1] - lat) < 60)
        return System.lon_lat().into(self._system, np.where(near[:, None], line, np.nan))

    def line(self, coordinates: Array) -> Array:
        """A projected line, broken where it would jump across the map."""
        points = self.project(coordinates)
        if self.projection is not None:
            jump = np.linalg.norm(np.diff(points, axis=0), axis=1) > 5e6
            points = np.insert(points, np.flatnonzero(jump) + 1, np.nan, axis=0)
        return points

    def mark_sites(
        self, axes: Any, values: Array | None = None, only: Array | None = None, **style: Any
    ) -> Any:
        """Coloured by `values`, if given. Of very many sites, a random sample is marked."""
        shown = np.arange(len(self.sites)) if only is None else only
        shown = shown if values is None else shown[np.isfinite(values[shown])]
        if len(shown) > _MARKS:
            shown = np.random.default_rng(0).choice(shown, _MARKS, replace=False)
        style |= {} if values is None else {"c": values[shown]}
        size = float(np.clip(1500 / max(len(shown), 1), 0.6, 14))
        plain = {"s": size, "c": "white", "edgecolors": "black", "linewidths": 0.15 * size**0.5}
        return axes.scatter(*self.sites[shown].T, zorder=3, **plain | style)


def crop(line: Array, low: Array, high: Array) -> Array:
    """Without the segments that lie beyond a side of the box. NaN marks the breaks."""
    start, end = line[:-1], line[1:]
    near = ((np.maximum(start, end) >= low) & (np.minimum(start, end) <= high)).all(axis=1)
    kept = np.zeros(len(line), bool)
    kept[:-1] |= near
    kept[1:] |= near
    return np.where(kept[:, None], line, np.nan)[kept | np.roll(kept, 1)]


def _projection(frame: Frame) -> Any:
    if frame.centre:
        return ccrs.LambertAzimuthalEqualArea(*frame.centre)
    if frame.radius:
        return ccrs.Orthographic(0, 20) if frame.radius == 1 else ccrs.Mollweide()
    return None
