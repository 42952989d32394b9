"""Means over regions and periods from joint samples, for `summaries.nc`."""

from pathlib import Path

from parsinv.artifacts import netcdf, spreadsheet
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.errors import InputError
from parsinv.linalg.parallel import Team
from parsinv.results.fitted import Fitted
from parsinv.results.sums.summaries import summarize
from parsinv.study import Study

NAME = "summaries.nc"


def run(study: Study, folder: Path, provenance: Provenance, world: Team | None = None) -> None:
    world = world or Team()
    if study.summaries is None:
        raise InputError("summaries: list at least one region.")
    fit = Fitted(folder)
    dataset = summarize(fit, study.summaries, world, folder / ".summaries")
    if dataset is not None and world.rank == 0:
        netcdf.write_dataset(folder / NAME, provenance, dataset)
        note = fit.reference_scale(["elevation"] if study.summaries.elevation else []).note
        note = note.replace("reduced to", "at")
        if study.summaries_table:
            table = dataset[["mean", "sd", "lower", "upper", "median"]].to_dataframe(
                ["region", *({"time"} & set(dataset.dims))]
            )
            spreadsheet.write(spreadsheet.rounded(table).reset_index(), folder / "summaries.csv")
            log.info(
                "summarize: %s means, in %s%s", f"{len(table):,}", folder / "summaries.csv", note
            )
            return
        names = ("region", "mean", "lower", "upper")
        for row in zip(*(dataset[name].values for name in names), strict=True):
            log.info("summarize: %s: %.4g (95%% interval %.4g to %.4g)%s", *row, note)
