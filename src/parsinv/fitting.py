"""Fits from Python, on the same code and the same files as the workflow's stages."""

import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from parsinv.artifacts import hyperparameters, posterior
from parsinv.artifacts.netcdf import Provenance, refuse_newer
from parsinv.base.atomic import atomic
from parsinv.base.progress import keeping_warnings
from parsinv.data.observations import list_counts
from parsinv.data.tables.table import observations_from
from parsinv.data.tables.tabular import from_table
from parsinv.errors import InputError
from parsinv.linalg.parallel import Team
from parsinv.results import verdict
from parsinv.results.fitted import Fitted
from parsinv.results.joint import sample_targets
from parsinv.results.site_effects import site_effects
from parsinv.results.summaries import summarize
from parsinv.results.target_columns import with_labels
from parsinv.results.target_table import Read
from parsinv.results.targets import Request
from parsinv.results.totals import total
from parsinv.stages import ingest, validate
from parsinv.study import parse_study
from parsinv.study.loading import parse_section
from parsinv.study.results import Levels, Summing
from parsinv.study.schema import GridSettings, PlotSettings, SummarySettings
from parsinv.study.sources import Table
from parsinv.workflow.table import STAGES, fitting_stages

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SECTIONS = ("data", "mesh", "model", "inference", "optimizer", "validation")
# The posterior comes last: without it, a folder does not open.
_SAVED = (validate.NAME, *Fitted.ARTIFACTS)


def fit(table: Any, *, folder: str | Path | None = None, **sections: Any) -> "Fit":
    """Fit a pandas or xarray table with one value for each site and time.

    Args:
        table: With the columns `time`, `value`, `lon`, `lat` and optionally `site`, unless
            `data={"columns": …}` names others.
        folder: Where to keep the results. By default they last as long as the `Fit`.
        **sections: `data`, `mesh`, `model`, `inference`, `optimizer` and `validation`,
            as in a study.
    """
    if unknown := set(sections) - set(_SECTIONS):
        raise InputError(
            f"fit: unknown argument {unknown.pop()!r}. The sections are {', '.join(_SECTIONS)}."
        )
    if folder is not None:
        refuse_newer(*(Path(folder, name) for name in _SAVED))
    data = {**sections.get("data", {}), "source": "table"}
    study = parse_study({"name": "fit", **sections, "data": data}, "fit")
    assert isinstance(study.data, Table)

    # Earlier results in `folder` are replaced only by a whole fit.
    work = tempfile.TemporaryDirectory(prefix="parsinv-")
    try:
        with keeping_warnings() as warnings:
            provenance = Provenance(STAGES["ingest"].settings(study), warnings=warnings)
            observations = observations_from(
                [partial(from_table, table, "the table")],
                study.data,
                study.columns,
                study.model.family,
            )
            ingest.save(study, Path(work.name), provenance, observations, {})
        for stage in fitting_stages(study):
            stage.run(study, Path(work.name))
        result = Fit(work.name)
        if folder is not None:
            result = result.save(folder)
    except BaseException:
        work.cleanup()
        raise
    release = weakref.finalize(result, work.cleanup)
    if folder is not None:
        release()
    return result


def _reader(table: Any, origin: str, whole: bool = False) -> Read:
    return lambda _, *names: from_table(table, origin, *names, whole=whole)


def _levels(quantiles: Sequence[float], thresholds: Sequence[float], origin: str) -> Levels:
    return parse_section(Levels, {"quantiles": quantiles, "thresholds": thresholds}, origin)


class Fit:
    """A finished fit. `Fit("results/NAME")` opens the results of a study, or of `Fit.save`."""

    def __init__(self, folder: str | Path) -> None:
        self._fit = Fitted(Path(folder).absolute())

    def __repr__(self) -> str:
        warnings = self.warnings
        lines = [verdict.headline(self._fit, len(warnings)), *(f"- {w}" for w in warnings)]
        if counts := list_counts(self._fit.data.dropped):
            lines.append(f"Values left out or merged: {counts}.")
        return "\n".join([*lines, self.hyperparameters.to_string(), self.effects.to_string()])

    @property
    def folder(self) -> Path:
        return self._fit.folder

    @property
    def converged(self) -> bool:
        return self._fit.hyperparameters.mode.converged

    @property
    def warnings(self) -> list[str]:
        """The report's verdict: doubts about data and fit, each with the setting to change."""
        return verdict.warnings(self._fit)

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """The mode, the 95% limits and the units."""
        table = self._table(hyperparameters.NAME, ["estimate", "lower", "upper", "parameter_units"])
        return table.rename(columns={"parameter_units": "units"})

    @property
    def effects(self) -> pd.DataFrame:
        """The fixed effects' `mean` and `sd`."""
        return self._table(posterior.NAME, ["effect_mean", "effect_sd"]).set_axis(
            ["mean", "sd"], axis=1
        )

    @property
    def site_effects(self) -> pd.DataFrame:
        """Each fitted site's effect with its sd, the oddest first. It needs a `site` term."""
        return site_effects(self._fit)

    @property
    def field(self) -> xr.Dataset:
        """`field_mean`, `field_sd` and `field_sd_error` by time and mesh node."""
        with xr.open_dataset(self.folder / posterior.NAME) as file:
            return file[["field_mean", "field_sd", "field_sd_error"]].load()

    @property
    def scores(self) -> pd.DataFrame:
        """The validation scores of the model and the baseline, and their differences."""
        from parsinv.inference.scores import COMPARISONS, FAMILY_SCORES, SCORES

        if not (self.folder / validate.NAME).exists():
            raise InputError("this fit has no scores. Fit with a validation section.")
        with xr.open_dataset(self.folder / validate.NAME) as file:
            names = (*SCORES, *COMPARISONS, *FAMILY_SCORES)
            return file[[name for name in names if name in file]].to_dataframe()

    def predict(
        self, targets: Any, *, quantiles: Sequence[float] = (), thresholds: Sequence[float] = ()
    ) -> xr.Dataset:
        """`mean`, `sd` and `observation_sd` for each row. Columns are named as in the data.

        `quantiles` and `thresholds` are as in a study's `prediction`.
        """
        levels = _levels(quantiles, thresholds, "predict")
        request = self._request(targets, whole=True)
        return with_labels(request.predict(levels), request.table)

    def grid(
        self, *, quantiles: Sequence[float] = (), thresholds: Sequence[float] = (), **settings: Any
    ) -> xr.Dataset:
        """The same on a regular grid, with the keys of a study's `prediction.grid`."""
        from parsinv.results.grid import Grid

        levels = _levels(quantiles, thresholds, "grid")
        with tempfile.TemporaryDirectory() as work:
            checked = parse_section(GridSettings, settings, "grid")
            provenance = Provenance(checked.model_dump() | levels.model_dump(exclude_defaults=True))
            Grid(self._fit, checked).write(Path(work, "grid.nc"), provenance, levels)
            return xr.load_dataset(Path(work, "grid.nc"))

    def sample(
        self, targets: Any, samples: int = 200, *, seed: int = 0, observations: bool = False
    ) -> xr.DataArray:
        """Joint draws of the expected value, or of new `observations`, by (sample, target).

        `(draws > 35).mean("sample")` is then an exceedance probability, and
        `(draws > 35).any("target").mean()` that of an exceedance anywhere.
        """
        if samples < 1 or seed < 0:
            raise InputError("sample: samples must be at least 1, and seed at least 0.")
        request = self._request(targets)
        located = request.targets()
        request.check(Counter(located.faults()))
        places = request.table.coordinates
        values = sample_targets(self._fit, located, places, samples, seed, observations)
        units = {"units": request.layout().units}
        return xr.DataArray(values, request.labels(), ("sample", "target"), attrs=units)

    def total(
        self,
        cells: Any,
        area: float | str = 1.0,
        times: Any = None,
        *,
        samples: int = 500,
        seed: int = 0,
    ) -> xr.Dataset:
        """The sum of the expected value × `area` over a table of cells, by time, with its 95%
        interval. `area` is a number or a column.
        """
        settings = {"area": area, "times": times, "samples": samples, "seed": seed}
        checked = parse_section(Summing, settings, "total")
        result = total(self._fit, _reader(cells, "the cells"), checked, Team())
        assert result is not None
        return result

    def average(
        self,
        bbox: Sequence[float] | None = None,
        start: Any = None,
        end: Any = None,
        *,
        thresholds: Sequence[float] = (),
        samples: int = 200,
        seed: int = 0,
    ) -> xr.Dataset:
        """The mean over a box and a period, with its 95% interval and exceedance probabilities."""
        region = {"name": "region", "bbox": bbox, "start": start, "end": end}
        settings = {"regions": [region], "thresholds": thresholds, "samples": samples, "seed": seed}
        result = summarize(self._fit, parse_section(SummarySettings, settings, "average"), Team())
        assert result is not None
        return result.squeeze("region", drop=True)

    def plot(self, days: Any = None, **settings: Any) -> "Figure":
        """Maps of the mean and the sd, with the keys of a study's `plots`."""
        from parsinv.results.maps import Mapper

        checked = parse_section(PlotSettings, {"days": days, **settings}, "plot")
        return Mapper(self._fit, checked).fitted(self._fit.times(checked.days, "days"))

    def save(self, folder: str | Path) -> "Fit":
        """Copy the results to `folder`, replacing any there, and open them."""
        target = Path(folder)
        if target.resolve() != self.folder.resolve():
            refuse_newer(*(target / name for name in _SAVED))
            for stale in (posterior.NAME, validate.NAME):
                (target / stale).unlink(missing_ok=True)
            for name in _SAVED:
                if (self.folder / name).exists():
                    with atomic(target / name) as copy:
                        shutil.copyfile(self.folder / name, copy)
        return Fit(target)

    def _request(self, targets: Any, whole: bool = False) -> Request:
        return Request.read(self._fit, _reader(targets, "the targets", whole))

    def _table(self, name: str, variables: list[str]) -> pd.DataFrame:
        with xr.open_dataset(self.folder / name) as file:
            return file[variables].to_dataframe()
