"""Maps of a mean and an sd at several times, and of the mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from parsinv.base.arrays import Array
from parsinv.errors import InputError
from parsinv.model.meshes.mesh import Mesh
from parsinv.report.figures.canvas import Canvas
from parsinv.report.figures.style import literal, new_figure

_COLUMNS = 4  # Maps that stay legible across a page.
_SHARE_OF_BAR = 0.6  # A US summer takes about half of a bar that also holds the winter.


@dataclass(frozen=True)
class Layer:
    """One row of maps: `values` is (map, pixel), and all share one colour bar unless `apart`.

    The bar of a `centred` layer has zero in its middle. That of a `skewed` one follows the
    square root, and that of a `share` runs from 0 to 1.
    """

    label: str
    values: Array
    colours: str
    sites: bool = False
    centred: bool = False
    skewed: bool = False
    share: bool = False
    spread: bool = False

    @cached_property
    def apart(self) -> bool:
        """Whether the maps' levels differ so much, as summer's and winter's do, that one bar would
        hide their patterns. The others are shown to be compared, as are sds.
        """
        if self.share or self.centred or self.skewed or self.spread:
            return False
        scales = [self.scale(values) for values in (self.values, *self.values)]
        whole, *own = (float(scale.vmax or 0) - float(scale.vmin or 0) for scale in scales)
        return min(own) < _SHARE_OF_BAR * whole and bool(np.isfinite(self.values).any(axis=1).all())

    def scale(self, values: Array) -> Normalize:
        if self.share or np.isnan(values).all():
            return Normalize(0, 1)
        limits = np.nanpercentile(values, [0.2, 99.5 if self.skewed else 99.8])
        if self.centred:
            limits = abs(limits).max() * np.array([-1, 1])
        if self.skewed:
            return PowerNorm(0.5, limits[0] * (limits[0] > limits[1] / 10), limits[1])
        return Normalize(*limits)


def check_colours(*names: str) -> None:
    for name in names:
        if name not in matplotlib.colormaps:
            raise InputError(f"plots: {name!r} is not a Matplotlib colour map. Try viridis.")


def draw_maps(
    canvas: Canvas,
    title: str,
    headings: Sequence[str],
    layers: Sequence[Layer],
    sites: Sequence[Array] | None = None,
) -> Figure:
    """`sites` are those to mark on each map; by default, all."""
    columns = min(len(headings), _COLUMNS)
    bands = -(-len(headings) // columns)
    width = min(7.5 if columns == 1 else 3.6, (5 if columns == 1 else 3.0) / canvas.aspect)
    figure = new_figure(
        columns * (width + 0.15) + (1.8 if columns == 1 else 1.3),
        bands * sum(width * canvas.aspect + 0.4 + 0.6 * layer.apart for layer in layers) + 0.4,
    )
    figure.suptitle(literal(title), wrap=True)
    for row, layer in enumerate(layers):
        check_colours(layer.colours)
        shared, panels = layer.scale(layer.values), []
        for number, (heading, values) in enumerate(zip(headings, layer.values, strict=True)):
            panel = (row * bands + number // columns) * columns + number % columns + 1
            axes = canvas.axes(figure, bands * len(layers), columns, panel)
            axes.tick_params(labelleft=number % columns == 0)
            image = axes.imshow(
                values.reshape(canvas.shape),
                cmap=layer.colours,
                norm=layer.scale(values) if layer.apart else shared,
                origin="lower",
                extent=canvas.extent,
            )
            if layer.sites:
                canvas.mark_sites(axes, only=sites[number] if sites else None)
            if row == 0 or bands > 1:
                axes.set_title(literal(heading), fontsize=10)
            if layer.apart:
                _colour_bar(figure, image, layer, ax=axes, location="bottom", pad=0.03)
            panels.append(axes)
        if not layer.apart:
            _colour_bar(figure, image, layer, ax=panels, pad=0.015)
    return figure


def _colour_bar(figure: Figure, image: Any, layer: Layer, **place: Any) -> None:
    from_zero = layer.skewed and not image.norm.vmin
    extend = "neither" if layer.share else "max" if from_zero else "both"
    bar = figure.colorbar(image, label=layer.label, extend=extend, shrink=0.9, **place)
    if from_zero:
        bar.set_ticks(_root_ticks(float(image.norm.vmax or 1)))
        bar.ax.yaxis.set_major_formatter("{x:g}")
    else:
        bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]


def _root_ticks(top: float) -> list[float]:
    """Zero, and the round numbers that have room on a square-root bar."""
    unit = 10 ** np.floor(np.log10(top))
    ticks, highest = np.outer([unit / 100, unit / 10, unit], [1, 2, 5]).ravel(), top // unit * unit
    return [0, *ticks[(ticks < 0.7 * highest) & (ticks >= top / 50)], highest]


def draw_mesh(canvas: Canvas, mesh: Mesh) -> Figure:
    figure = new_figure(8, 8 * min(canvas.aspect, 0.85) + 0.8)
    axes = canvas.axes(figure, 1, 1, 1)
    ends = canvas.frame.from_model(mesh.nodes)[mesh.edges]
    segments = canvas.line(np.insert(ends, 2, np.nan, axis=1).reshape(-1, 2))
    axes.plot(*segments.T, color="#3b75af", linewidth=0.4, zorder=2.5)
    if mesh.land is not None:
        corners = canvas.project(canvas.frame.from_model(mesh.nodes))[mesh.faces[mesh.land]]
        axes.add_collection(PolyCollection([*corners], color="#d9c9a3", linewidth=0, zorder=2.4))
    canvas.mark_sites(axes, c="#d1495b", linewidths=0, s=np.clip(4000 / len(canvas.sites), 1, 20))
    if not canvas.frame.radius:
        pad = 0.25 * (canvas.extent[1] - canvas.extent[0]) * max(1, canvas.aspect)
        low, high = np.array(canvas.extent[::2]) - pad, np.array(canvas.extent[1::2]) + pad
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        if canvas.projection:  # The ticks are those of the smaller map's edges.
            axes.set(xticks=[], yticks=[])
    axes.set_title(f"{len(mesh.nodes):,} nodes and {len(canvas.sites):,} sites")
    return figure
