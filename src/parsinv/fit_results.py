"""`Fit`: what Python asks of a finished fit."""

import json
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import pandas as pd
import xarray as xr

from parsinv.artifacts import hyperparameters, netcdf, noise, posterior, replacement, stage_warnings
from parsinv.artifacts.netcdf import Provenance, refuse_newer
from parsinv.base.atomic import atomic
from parsinv.base.progress import keeping_warnings, log
from parsinv.data.observations import MAX_CELLS, list_counts
from parsinv.data.tables.tabular import from_table
from parsinv.errors import InputError
from parsinv.inference.machine import check_draws
from parsinv.linalg.parallel import Team
from parsinv.report.page.notebook import as_html
from parsinv.results import curves
from parsinv.results.checks import verdict
from parsinv.results.errors.leave_one_out import LeftOut
from parsinv.results.errors.table import residual_table
from parsinv.results.fitted import Fitted
from parsinv.results.indices import writing
from parsinv.results.predictions.grid import Grid
from parsinv.results.predictions.site_effects import site_effects
from parsinv.results.predictions.target_columns import with_labels
from parsinv.results.predictions.target_table import Read, read_targets
from parsinv.results.predictions.targets import Request
from parsinv.results.scores import validation
from parsinv.results.sums.cells import Cells
from parsinv.results.sums.joint import sample_targets
from parsinv.results.sums.regions import extents_of
from parsinv.results.sums.summaries import summarize
from parsinv.results.sums.totals import total
from parsinv.results.suspects.listing import suspects
from parsinv.scoring.scores import COMPARISONS, FAMILY_SCORES, SCORES
from parsinv.study.loading import parse_section
from parsinv.study.results import IndexRequest, Levels, Summing
from parsinv.study.schema import GridSettings, PlotSettings, SummarySettings
from parsinv.study.section import MAX_SAMPLES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Method = TypeVar("Method", bound=Callable[..., Any])

# The posterior comes last: without it, a folder does not open.
SAVED = (validation.NAME, noise.NAME, *Fitted.ARTIFACTS)


def _reader(table: Any, origin: str, whole: bool = False) -> Read:
    return lambda _, *names: from_table(table, origin, *names, whole=whole)


def _levels(quantiles: Sequence[float], thresholds: Sequence[float], origin: str) -> Levels:
    return parse_section(Levels, {"quantiles": quantiles, "thresholds": thresholds}, origin)


def _of_one_fit(method: Method) -> Method:
    """For whatever reads the folder, which a later fit may have taken over."""

    @wraps(method)
    def checked(self: "Fit", *args: Any, **kwargs: Any) -> Any:
        with self._fit.unchanged():
            return method(self, *args, **kwargs)

    return cast(Method, checked)


def _in_the_verdict(method: Method) -> Method:
    """As with a stage, the warnings go with the result, and the latest call's join the verdict."""

    @wraps(method)
    def heard(self: "Fit", *args: Any, **kwargs: Any) -> Any:
        with keeping_warnings() as warnings:
            result = _of_one_fit(method)(self, *args, **kwargs)
        self._latest[method.__qualname__] = warnings
        return result.assign_attrs(warnings=json.dumps(warnings)) if warnings else result

    return cast(Method, heard)


def _mark_leftovers(folder: Path) -> None:
    """Of the results of a fit that another has replaced. The warning stays while they all do."""
    lapsed = (r for r in stage_warnings.read(folder).values() if posterior.NAME in r.changed)
    names = {name for record in lapsed for name in record.files} - set(SAVED)
    if left := sorted(name for name in names if (folder / name).exists()):
        warning = f"{folder} still holds results of an earlier fit: {', '.join(left)}. Remove them."
        log.warning("%s", warning)
        stage_warnings.write(folder, "leftovers", [posterior.NAME, *left], [warning])


@contextmanager
def _dataset(path: Path) -> Iterator[xr.Dataset]:
    with netcdf.opened(path) as file:
        yield xr.open_dataset(xr.backends.NetCDF4DataStore(file))


class Fit:
    """A finished fit, from which to read estimates and to predict.

    `fit` and `run` return one. Printed, or shown in a notebook, it gives its verdict and estimates.
    Predictions are on the scale of any `data.transform`. They are given the hyperparameters' mode,
    unless `inference.hyperparameters` is `integrate`.
    It reads its folder as needed, so once another fit replaces it there, it raises `InputError`.
    It can be pickled, as for a pool of processes. The copy reads the same folder.

    Args:
        folder: The `results/NAME` of a finished study, or a folder that `save` wrote.

    Raises:
        InputError: If the folder holds no finished fit.
    """

    def __init__(self, folder: str | Path) -> None:
        self._fit = Fitted(Path(folder).absolute())
        self._latest: dict[str, list[str]] = {}

    def __repr__(self) -> str:
        headline, warnings, notes = self._shown_verdict()
        lines = [headline, *(f"- {w}" for w in warnings), *(f"Note: {note}" for note in notes)]
        tables = [self.hyperparameters.to_string(), self.effects.to_string()]
        if part := self.presence:
            tables = ["The amount:", *tables, "Presence:"]
            tables += [part.hyperparameters.to_string(), part.effects.to_string()]
        return "\n".join([*lines, *tables])

    @_of_one_fit
    def _repr_html_(self) -> str:
        tables = {"Hyperparameters": self.hyperparameters, "Effects": self.effects}
        if part := self.presence:
            tables["Hyperparameters of presence"] = part.hyperparameters
            tables["Effects on presence"] = part.effects
        if validation.is_current(self._fit):
            scores = self.scores
            tables["Scores"] = scores[
                [n for n in scores if "_difference" not in n and n[-3:] != "_se"]
            ]
        return as_html(self._shown_verdict(), tables)

    @_of_one_fit
    def _shown_verdict(self) -> verdict.Verdict:
        found = verdict.judge(self._fit, self._latest)
        if counts := list_counts(self._fit.data.dropped):
            found.notes.append(f"Values left out or merged: {counts}.")
        return found

    @property
    def folder(self) -> Path:
        """The folder with this fit's files. After `fit` without a `folder`, it is temporary."""
        return self._fit.folder

    @property
    def converged(self) -> bool:
        """Whether the search for the hyperparameters' mode converged. If not, see `warnings`."""
        return self._fit.converged

    @property
    @_of_one_fit
    def presence(self) -> "Fit | None":
        """Under `delta_gamma` or `delta_lognormal`, the fit of whether a value is above zero.

        The hurdle model's own estimates are those of the positive amount. Its predictions, samples,
        totals and scores are of the two parts' product. Under other families, this is None.
        """
        return Fit(self._fit.presence.folder) if self._fit.presence else None

    @property
    @_of_one_fit
    def warnings(self) -> list[str]:
        """What may make the results unsafe to use, each with the setting to change.

        They include those of the latest call of `grid`, `total`, `average`, `summaries` and
        `indices`.
        """
        return verdict.judge(self._fit, self._latest).warnings

    @property
    @_of_one_fit
    def notes(self) -> list[str]:
        """The verdict's other findings, such as a range that the data hardly determine."""
        return verdict.judge(self._fit, self._latest).notes

    @property
    @_of_one_fit
    def hyperparameters(self) -> pd.DataFrame:
        """A row for each hyperparameter, such as the field's ranges and the noise's sd.

        `estimate` is the posterior mode, `lower` and `upper` its 95% limits, and `units` theirs.
        With `model.anisotropy`, each range's `_major` and `_minor` follow, and `anisotropy_angle`.
        """
        table = self._table(hyperparameters.NAME, ["estimate", "lower", "upper", "parameter_units"])
        table = table.rename(columns={"parameter_units": "units"})
        for name, *row in self._fit.hyperparameters.derived:
            table.loc[name] = row
        return table

    @property
    @_of_one_fit
    def effects(self) -> pd.DataFrame:
        """The posterior `mean` and `sd` of the intercept and of each covariate's coefficient.

        Random effects follow, one for each level, named as in `vessel[Ada]`. Under a family with a
        link, all are on the link's scale. For smooths, see `smooth`.
        """
        table = self._table(posterior.NAME, ["effect_mean", "effect_sd"])
        return table.set_axis(["mean", "sd"], axis=1)[self._fit.projected.effects.listed]

    @_of_one_fit
    def smooth(self, name: str, at: Sequence[float] | None = None) -> pd.DataFrame:
        """A smooth of `model.formula` along its covariate, or an effect that walks, along time.

        A smooth includes its linear part, and has the mean zero over the data. With a numeric
        `by`, and for `rw` and `ar1`, the curve is that covariate's whole coefficient.

        Args:
            name: The covariate, such as `depth`; or the term, such as `s(depth, by=gear)`.
            at: A smooth's values of the covariate. By default, 200 across the data's.

        Returns:
            The covariate or `time`, any factor `by`, and the `mean` and `sd` on the link's scale.

        Raises:
            InputError: If no term, or more than one, has this name.

        Example:
            >>> fit.smooth("depth").plot(x="depth", y="mean")
        """
        return curves.curve(self._fit, curves.term_called(self._fit, name), at)

    @property
    @_of_one_fit
    def site_effects(self) -> pd.DataFrame:
        """What sets each fitted site apart from its surroundings, the oddest first.

        A row has the site's coordinates, its effect's `mean` and `sd`, and its `count` of values.

        Raises:
            InputError: If `model.terms` has no `site` term.
        """
        return site_effects(self._fit)

    @property
    @_of_one_fit
    def log_evidence(self) -> float | None:
        """log p(y), with the hyperparameters integrated out and every constant kept.

        It needs `inference.hyperparameters: integrate` and an exact objective. So it is None for a
        large fit, under `model.noise` or the family `student`, and if the search ended at a bound.
        """
        each = [part.hyperparameters.log_evidence for part in self._fit.parts]
        return None if None in each else sum(filter(None, each))

    @property
    @_of_one_fit
    def residuals(self) -> pd.DataFrame:
        """A row for each fitted value, predicted from all the others without fitting again.

        It has the `site`, the `time`, the `observed` value and its `leverage`; the prediction's
        `mean`, `observation_sd` and `error`; the `quantile_residual`, which is standard normal if
        the model is right; and the value's `crps` and `log_score`.
        """
        return residual_table(self._fit)

    @property
    @_of_one_fit
    def suspects(self) -> pd.DataFrame:
        """The values and stretches that are probably wrong, as in `suspects.csv`.

        A row has the `site`, `start`, `end`, `kind` and `evidence`. The worst come first.
        """
        return suspects(self._fit, LeftOut.of(self._fit))

    @property
    @_of_one_fit
    def field(self) -> xr.Dataset:
        """The space-time field alone, by time and mesh node. For values at places, see `predict`.

        It holds `field_mean`, `field_sd`, and the Monte Carlo error of that, `field_sd_error`.
        """
        with _dataset(self.folder / posterior.NAME) as file:
            return file[["field_mean", "field_sd", "field_sd_error"]].load()

    @property
    @_of_one_fit
    def scores(self) -> pd.DataFrame:
        """How well the withheld values were predicted, in the rows `model` and `baseline`.

        Lower is better in `rmse`, `mae`, `crps` and `log_score`, and `coverage_90` should be near
        0.9. Each `_difference` is the model's score less the baseline's, and `_se` marks a standard
        error. To set fits against each other, see `compare`.

        Raises:
            InputError: If the fit had no `validation` section.
        """
        if not (path := self.folder / validation.NAME).exists():
            raise InputError("this fit has no scores. Fit with a validation section.")
        if not validation.is_current(self._fit, unmarked=True):
            raise InputError(
                f"{path}: these scores are of an earlier fit. Fit with a validation section."
            )
        with _dataset(path) as file:
            names = (*SCORES, *COMPARISONS, *FAMILY_SCORES)
            return file[[name for name in names if name in file]].to_dataframe()

    @_of_one_fit
    def predict(
        self, targets: Any, *, quantiles: Sequence[float] = (), thresholds: Sequence[float] = ()
    ) -> xr.Dataset:
        """Predict at any places and times.

        Args:
            targets: A table with a row for each place and time, and the data's column names for
                place, time and covariates. A row that names a fitted site needs no coordinates.
            quantiles: Probabilities, for `expected_quantile` and `observation_quantile`.
            thresholds: Values, for `expected_exceedance` and `observation_exceedance`.

        Returns:
            By `target`, in the rows' order: the `mean` and `sd` of the noise-free value, and the
            `observation_sd` of a new observation. Columns of labels are kept as coordinates, and
            `extrapolated` marks doubtful rows. A row outside the mesh or the period is NaN.

        Raises:
            InputError: If a column is missing, or no row can be predicted.

        Example:
            >>> fit.predict(pandas.read_csv("targets.csv")).to_dataframe()
        """
        levels = _levels(quantiles, thresholds, "predict")
        request = self._request(targets, whole=True)
        return with_labels(request.predict(levels), request.table)

    @_in_the_verdict
    def grid(
        self, *, quantiles: Sequence[float] = (), thresholds: Sequence[float] = (), **settings: Any
    ) -> xr.Dataset:
        """Predict on a regular grid.

        Args:
            quantiles: Probabilities, for `expected_quantile` and `observation_quantile`.
            thresholds: Values, for `expected_exceedance` and `observation_exceedance`.
            **settings: The keys of a study's `prediction.grid`, such as `step`, `crs`,
                `clip`, `times` and `elevation`. By default there are about 200 cells across, at
                four times and at sea level.

        Returns:
            The variables of `predict`, by time and cell. Cells far from the sites are NaN.

        Example:
            >>> fit.grid(step=0.25, elevation="builtin")["mean"].isel(time=0).plot()
        """
        levels = _levels(quantiles, thresholds, "grid")
        with tempfile.TemporaryDirectory() as work:
            checked = parse_section(GridSettings, settings, "grid")
            provenance = Provenance(checked.model_dump() | levels.model_dump(exclude_defaults=True))
            grid = Grid(self._fit, checked)
            if grid.values > MAX_CELLS or checked.format != "netcdf":
                raise InputError(
                    f"grid: this gives a Dataset, up to a limit of {MAX_CELLS:,} values. For more, "
                    "or for GeoTIFF files, set prediction.grid in a study."
                )
            grid.write(Path(work, "grid.nc"), provenance, levels)
            return xr.load_dataset(Path(work, "grid.nc"))

    @_of_one_fit
    def sample(
        self, targets: Any, samples: int = 200, *, seed: int = 0, observations: bool = False
    ) -> xr.DataArray:
        """Draw from the joint posterior, for questions about several targets at once.

        Args:
            targets: A table, as for `predict`.
            samples: The number of draws.
            seed: The same seed gives the same draws. Give each fit its own if you combine their
                draws: with one seed they are correlated.
            observations: Draw new observations, noise included, instead of the expected value.

        Returns:
            The draws, by `sample` and `target`.

        Example:
            >>> draws = fit.sample(targets)
            >>> (draws > 35).mean("sample")  # the probability of more than 35 at each target
            >>> (draws > 35).any("target").mean()  # and anywhere
        """
        if not 1 <= samples <= MAX_SAMPLES or seed < 0:
            raise InputError(
                f"sample: samples must be at least 1 and at most {MAX_SAMPLES:,}, and seed at "
                "least 0."
            )
        request = self._request(targets)
        located = request.targets()
        request.check(Counter(located.faults()))
        places = request.table.coordinates
        check_draws(samples, len(places))
        values = sample_targets(self._fit, located, places, samples, seed, observations)
        units = {"units": request.layout().units}
        return xr.DataArray(values, request.labels(), ("sample", "target"), attrs=units)

    @_in_the_verdict
    def total(
        self,
        cells: Any,
        area: float | str = 1.0,
        times: Any = None,
        *,
        by: str | None = None,
        centre: bool = False,
        area_units: str | None = None,
        samples: int = 500,
        seed: int = 0,
    ) -> xr.Dataset:
        """Sum the expected value × area over a table of cells, as for a survey's index.

        Args:
            cells: A table with the data's columns of place and covariates.
            area: Each cell's area, or the name of the column that holds it.
            times: The times to sum at. By default, all that have values.
            by: A column of the cells, for the total of each of its strata.
            centre: Also give the centre of gravity and the effective area occupied.
            area_units: Those of `area`, such as `km²`. They give the total its units.
            samples: The number of joint draws behind the sd and the interval.
            seed: As for `sample`.

        Returns:
            The total's `mean`, `median`, `sd` and 95% interval, by time. The same follow the
            prefixes `stratum_`, `centre_x_`, `centre_y_` and `effective_area_`.

        Raises:
            InputError: If a cell cannot be predicted, or the data were transformed.
        """
        settings = {"area": area, "times": times, "samples": samples, "seed": seed}
        settings |= {"by": by, "centre": centre, "area_units": area_units}
        checked = parse_section(Summing, settings, "total")
        result = total(self._fit, _reader(cells, "the cells"), checked, Team())
        assert result is not None
        return result

    @_in_the_verdict
    def average(
        self,
        bbox: Sequence[float] | None = None,
        start: Any = None,
        end: Any = None,
        *,
        elevation: str | None = None,
        thresholds: Sequence[float] = (),
        samples: int = 200,
        seed: int = 0,
    ) -> xr.Dataset:
        """Average over a box and a period.

        Args:
            bbox: West, south, east and north. By default, the region of the sites.
            start: The first date or time. By default, the data's.
            end: The last one.
            elevation: `builtin` or a raster, as for `grid`. By default, the sea's level.
            thresholds: Values, for the probability that the average exceeds each.
            samples: The number of joint draws behind the interval and the probabilities.
            seed: As for `sample`.

        Returns:
            The average's posterior mean, median, sd and 95% interval, and those probabilities.
        """
        region = {"name": "region", "bbox": bbox, "start": start, "end": end}
        settings = {"regions": [region], "thresholds": thresholds, "samples": samples, "seed": seed}
        settings |= {"elevation": elevation}
        return self._summarize(settings, "average").squeeze("region", drop=True)

    @_in_the_verdict
    def summaries(self, regions: Any, **settings: Any) -> xr.Dataset:
        """Average over polygons or boxes, for the whole period or for each day, month or year.

        Args:
            regions: A list as in a study's `summaries.regions`.
            **settings: The other keys of `summaries`, such as `by`, `weights` and `elevation`.

        Returns:
            The variables of `average`, by `region` and, with `by`, by `time`.

        Example:
            >>> fit.summaries([{"file": "counties.geojson", "name": "NAME"}], by="month")
        """
        return self._summarize({"regions": regions, **settings}, "summaries")

    def _summarize(self, settings: dict[str, Any], origin: str) -> xr.Dataset:
        checked = parse_section(SummarySettings, settings, origin)
        with tempfile.TemporaryDirectory() as work:
            result = summarize(self._fit, checked, Team(), Path(work, "samples"))
        assert result is not None
        return result

    @_in_the_verdict
    def indices(
        self,
        indices: Any,
        places: Any = None,
        *,
        grid: Any = None,
        summaries: Any = None,
        samples: int = 200,
        seed: int = 0,
    ) -> xr.Dataset:
        """Take indices such as frost days from joint samples of every time.

        Args:
            indices: A list as in a study's `indices`.
            places: A table as for `predict`, without times.
            grid: In its place, the keys of `prediction.grid`.
            summaries: The keys of `summaries`, for means of the indices over regions.
            samples: The number of joint draws.
            seed: As for `sample`.

        Returns:
            For each index `<name>_mean`, `_sd`, `_lower` and `_upper`, as in `indices.nc`.

        Example:
            >>> fit.indices(["frost_days"], grid={"step": 0.1, "elevation": "builtin"})
        """
        if (places is not None and grid is not None) or all(
            x is None for x in (places, grid, summaries)
        ):
            raise InputError("indices: give places or a grid, or summaries, or one and summaries.")
        sections = {"prediction": {"grid": grid, "samples": samples, "seed": seed}}
        sections |= {"indices": indices, "summaries": summaries}
        asked, fit, table = parse_section(IndexRequest, sections, "indices"), self._fit, None
        if places is not None:
            table = read_targets(fit, _reader(places, "the places"), None, fit.data.times[0])
            if table.time_names:
                raise InputError("indices: the places have times. Give each once, without a time.")
        wanted = writing.Wanted(
            Grid(fit, asked.prediction.grid) if asked.prediction.grid else None,
            extents_of(fit, asked.summaries) if asked.summaries else (),
            table,
        )
        with tempfile.TemporaryDirectory() as work:
            path, provenance = (
                Path(work, writing.NAME),
                Provenance(asked.model_dump(mode="json", exclude_defaults=True)),
            )
            writing.write(path, provenance, fit, asked.indices, wanted, samples, seed, Team())
            return xr.load_dataset(path)

    @_of_one_fit
    def plot(self, days: Any = None, *, cells: Any = None, **settings: Any) -> "Figure":
        """Map the posterior mean and sd.

        Args:
            days: A date or time, or a list of them. By default four, spread over the period.
            cells: A table as for `total`. The map is then drawn on them, with their covariates.
            **settings: The other keys of a study's `plots`, such as `mean_colors` and `stations`.

        Returns:
            A Matplotlib figure, to show or to `savefig`.
        """
        from parsinv.report.mapper import Mapper

        checked = parse_section(PlotSettings, {"days": days, **settings}, "plot")
        on = None if cells is None else Cells(self._fit, _reader(cells, "the cells"))
        times = on.days(checked.days) if on else self._fit.times(checked.days, "days")
        return Mapper(self._fit, checked, cells=on).fitted(times)

    @_of_one_fit
    def save(self, folder: str | Path) -> "Fit":
        """Keep the fit, so that `Fit(folder)` opens it later. Maps and the report are not copied.

        Args:
            folder: It is made if need be. A fit that is there already is replaced.

        Returns:
            The fit in its new place.
        """
        target = Path(folder)
        if target.resolve() != self.folder.resolve():
            replacement.finish(target)
            refuse_newer(*(target / name for name in SAVED))
            for stale in (posterior.NAME, validation.NAME, noise.NAME):
                (target / stale).unlink(missing_ok=True)
            if part := self.presence:
                part.save(target / part.folder.name)
            for name in SAVED:
                if (self.folder / name).exists():
                    with atomic(target / name) as copy, self._fit.unchanged():
                        shutil.copyfile(self.folder / name, copy)
            said = [*filter(None, [self._fit.mixture]), *verdict.said(self._fit, self._latest)]
            stage_warnings.write(target, "saved", Fitted.ARTIFACTS, said)
            _mark_leftovers(target)
        return Fit(target)

    def _request(self, targets: Any, whole: bool = False) -> Request:
        return Request.read(self._fit, _reader(targets, "the targets", whole))

    def _table(self, name: str, variables: list[str]) -> pd.DataFrame:
        with _dataset(self.folder / name) as file:
            return file[variables].to_dataframe()
