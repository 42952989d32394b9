"""Take the study's indices from joint samples, for `indices.nc`, its maps and its table."""

from pathlib import Path

from parsinv.artifacts import geotiff, netcdf, spreadsheet
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.linalg.parallel import Team
from parsinv.report.figures.style import save
from parsinv.report.index_maps import index_map
from parsinv.report.mapper import Mapper
from parsinv.results.fitted import Fitted
from parsinv.results.indices import writing
from parsinv.results.predictions.grid import Grid
from parsinv.results.sums.regions import extents_of
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance, world: Team | None = None) -> None:
    fit, team, asked, path = (
        Fitted(folder),
        world or Team(),
        study.prediction,
        folder / writing.NAME,
    )
    grid = Grid(fit, asked.grid) if asked.grid else None
    wanted = writing.Wanted(grid, extents_of(fit, study.summaries) if study.summaries else ())
    writing.write(path, provenance, fit, study.indices, wanted, asked.samples, asked.seed, team)
    team.barrier()
    with netcdf.opened(path) as file:
        for name, tiff in list(study.index_tiffs.items())[team.rank :: team.size]:
            assert grid
            geotiff.write(folder / tiff, file, name, grid.lattice.system)
        if grid and team.rank == 0:
            mapper = Mapper(fit, study.plots, clip=grid.clip)
            for index in study.indices:
                figure = index_map(mapper, grid, file, index)
                save(figure, folder / "maps" / f"index_{index.name}.png", study.plots.dpi)
    if study.summaries and team.rank == 0:
        table = writing.regional_table(path, study.indices)
        spreadsheet.write(spreadsheet.rounded(table), folder / "indices.csv")
    log.info("indices: %s, in %s", ", ".join(index.name for index in study.indices), path)
