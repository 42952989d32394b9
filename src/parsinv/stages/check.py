"""Try each result that the study asks for, so that a mistake in it stops the run before the fit."""

from pathlib import Path

import numpy as np

from parsinv.artifacts import observations
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.atomic import atomic
from parsinv.base.progress import log
from parsinv.data.design.effects import check_factors
from parsinv.data.paths import expand
from parsinv.report.figures.maps import check_colours
from parsinv.results.indices.evaluation import Evaluation
from parsinv.results.planned import Planned
from parsinv.results.predictions.gaps import Gaps
from parsinv.results.predictions.grid import Grid
from parsinv.results.predictions.lattice import clip_of
from parsinv.results.predictions.target_table import reader_of
from parsinv.results.predictions.targets import Request
from parsinv.results.sums import summaries, totals
from parsinv.results.sums.cells import cells_of
from parsinv.results.sums.regions import extents_of
from parsinv.scoring.folds import Folds
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    fit, asked = Planned(study, folder), study.prediction
    fit.times(study.plots.days, "plots.days")
    check_colours(study.plots.mean_colors, study.plots.sd_colors)
    if asked.targets:
        path = Path(expand([asked.targets], "prediction.targets")[0])
        Request.read(fit, reader_of(path)).check_all()
    clip_of(fit, study.plots.clip, "plots.clip")
    for gridded in fit.rasters.values():
        gridded.require(fit.ahead, "the times to forecast", "or lower mesh.forecast")
    if asked.grid:
        (grid := Grid(fit, asked.grid)).check()
        grid.check_room(folder)
    if study.indices:
        Evaluation(fit, study.indices)
    if asked.gaps:
        Gaps(fit, asked)
    if study.summaries:
        extents_of(fit, study.summaries)
        summaries.by_period(fit, study.summaries)
    if study.total and (cells := cells_of(fit, study.total, study.total.by)):
        totals.sums_of(fit, cells, study.total)
    if study.validation and study.validation.folds:
        data = observations.read(folder)
        folds = Folds(data, study.validation, study.fold_column)
        for k in range(folds.count):
            check_factors([], data, np.isfinite(data.value) & ~folds.out(data, k))
    with atomic(folder / "logs" / "checked") as partial:
        partial.touch()
    log.info("check: the results that the study asks for can be made")
