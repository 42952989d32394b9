"""Predict on a regular grid, for `grid.nc` and its map."""

from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from parsinv.artifacts import netcdf
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.data.frame import wrap
from parsinv.plots.style import save
from parsinv.results.fitted import Fitted
from parsinv.results.grid import Grid
from parsinv.results.maps import Mapper, headings
from parsinv.study import Study
from parsinv.study.schema import GridSettings


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    fit = Fitted(folder)
    settings = study.prediction.grid or GridSettings()
    grid = Grid(fit, settings)
    grid.write(folder / "grid.nc", provenance)

    mapper, shown = (
        Mapper(fit, study.plots),
        np.unique(np.linspace(0, len(grid.times) - 1, 4).astype(int)),
    )
    x, y = mapper.pixels.T
    x = wrap(x, grid.x.mean()) if fit.data.sites.geographic else x
    with netcdf.opened(folder / "grid.nc") as file:
        layers = {name: np.moveaxis(file[name][shown], 0, -1) for name in ("mean", "sd")}
    surfaces = {
        name: RegularGridInterpolator((grid.y, grid.x), values, "nearest", bounds_error=False)(
            (y, x)
        ).T
        for name, values in layers.items()
    }
    save(
        mapper.draw(grid.label, headings(grid.times[shown]), surfaces),
        folder / "maps" / "grid.png",
        study.plots.dpi,
    )
    log.info(
        "grid: %d × %d cells at %d times, in %s",
        len(grid.x),
        len(grid.y),
        len(grid.times),
        folder / "grid.nc",
    )
