"""Predict on a regular grid, for `grid.nc`, its map and any GeoTIFF files."""

from pathlib import Path

from parsinv.artifacts import geotiff, netcdf
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.inference.machine import limit_threads
from parsinv.linalg.parallel import Team
from parsinv.report.figures.style import save
from parsinv.report.mapper import Mapper
from parsinv.results.fitted import Fitted
from parsinv.results.predictions.grid import Grid
from parsinv.study import Study
from parsinv.study.schema import GridSettings

NAME = "grid.nc"


def run(study: Study, folder: Path, provenance: Provenance, world: Team | None = None) -> None:
    fit, team = Fitted(folder), world or Team()
    grid = Grid(fit, study.prediction.grid or GridSettings())
    with limit_threads(team.neighbours):
        grid.write(folder / NAME, provenance, study.prediction, team)
    team.barrier()
    for name, path in list(study.grid_tiffs.items())[::-1][team.size - 1 - team.rank :: team.size]:
        with netcdf.opened(folder / NAME) as file:
            geotiff.write(folder / path, file, name, grid.lattice.system)
    if team.rank == 0:
        figure = Mapper(fit, study.plots, clip=grid.clip).gridded(grid, folder / NAME)
        save(figure, folder / "maps" / "grid.png", study.plots.dpi)
        counts = *grid.shape[::-1], len(grid.times)
        log.info("grid: %d × %d cells at %d times, in %s", *counts, folder / NAME)
