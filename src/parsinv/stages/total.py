"""The total over the study's cells at each time, for `total.nc`, its tables and its figures."""

from pathlib import Path

from parsinv.artifacts import netcdf, spreadsheet
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.atomic import atomic
from parsinv.base.progress import log
from parsinv.errors import InputError
from parsinv.linalg.parallel import Team
from parsinv.report.figures.style import save
from parsinv.report.figures.totals import CENTRE, figures
from parsinv.results.fitted import Fitted
from parsinv.results.sums import totals
from parsinv.results.sums.cells import reader_for
from parsinv.study import Study

_PARTS = ["mean", "sd", "lower", "upper"]


def run(study: Study, folder: Path, provenance: Provenance, world: Team | None = None) -> None:
    world = world or Team()
    if study.total is None:
        raise InputError("total.cells: name a table of cells.")
    found = totals.total(Fitted(folder), reader_for(study.total), study.total, world)
    if found is None or world.rank:
        return
    more = [f"{name}_{part}" for name in CENTRE for part in _PARTS] * study.total.centre
    with atomic(folder / "total.csv") as partial:
        table = found[[*_PARTS, "area", "median", *more]].to_dataframe()
        spreadsheet.rounded(table).to_csv(partial)
    if study.total.by:
        names = {f"stratum_{part}": part for part in (*_PARTS, "median")}
        table = found[list(names)].to_dataframe(["time", "stratum"]).rename(columns=names)
        spreadsheet.write(spreadsheet.rounded(table).reset_index(), folder / "strata.csv")
    for name, figure in figures(found):
        save(figure, folder / "maps" / f"{name}.png", study.plots.dpi)
    netcdf.write_dataset(folder / totals.NAME, provenance, found)
    log.info("total: %s times, in %s", f"{found.sizes['time']:,}", folder / "total.csv")
