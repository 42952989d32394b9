"""`parsinv update`: a finished fit with newer values, at its θ."""

import json
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from parsinv.artifacts import (
    hyperparameters,
    mesh,
    netcdf,
    noise,
    observations,
    partition,
    posterior,
    projection,
    replacement,
    stage_warnings,
    updates,
)
from parsinv.artifacts.netcdf import Provenance
from parsinv.assembly import prepare
from parsinv.backends.factored.backend import Factored
from parsinv.base.arrays import Array
from parsinv.base.progress import keeping_warnings, log
from parsinv.data.clock import check_span, describe
from parsinv.data.design.effects import circumstances
from parsinv.data.later import with_later
from parsinv.data.observations import Observations
from parsinv.errors import InputError
from parsinv.inference.continuation import continued, window_of
from parsinv.inference.posterior import signal_at
from parsinv.linalg.parallel import Team
from parsinv.model.terms.walk import InTime
from parsinv.results.fitted import Fitted
from parsinv.stages import partition as partition_stage
from parsinv.stages import posterior as posterior_stage
from parsinv.workflow import checksums
from parsinv.workflow.table import STAGES


def run(folder: Path, files: Sequence[str], forecast: float | None, team: Team) -> None:
    """The ranks share the work only if the whole posterior is computed again."""
    if forecast is not None and not 0 <= forecast < np.inf:
        raise InputError(f"--forecast: give a time of at least 0, not {forecast:g}.")
    team.once(lambda: replacement.finish(folder))
    fit, work = Fitted(folder), team.once(lambda: _work_folder(folder))
    update = _Update(fit, work)
    try:
        with keeping_warnings() as warnings:
            if not team.once(lambda: update.prepare(files, forecast)):
                log.info("update: computing the whole posterior again")
                posterior_stage.run(update.study, work, update.provenance(posterior.NAME), team)
        team.once(lambda: update.finish(warnings))
    finally:
        if team.rank == 0:
            shutil.rmtree(work, ignore_errors=True)


def _work_folder(folder: Path) -> Path:
    try:
        return replacement.begin(folder)
    except OSError as error:
        raise InputError(
            f"{folder}: it cannot be written to ({error.strerror}). Update a copy."
        ) from error


class _Update:
    """The new artifacts are written to `work` in the workflow's order and with their old settings,
    so that a later run takes them for its own.
    """

    def __init__(self, fit: Fitted, work: Path) -> None:
        self._fit, self._work, self.study = fit, work, fit.study.with_native_backend()

    def provenance(self, name: str) -> Provenance:
        with netcdf.opened(path := self._fit.folder / name) as file:
            return Provenance(json.loads(file.settings), warnings=netcdf.stored_warnings(path))

    def prepare(self, files: Sequence[str], forecast: float | None) -> bool:
        """All that the posterior needs, and the posterior too if a window gives it."""
        fit, work = self._fit, self._work
        old = observations.read(fit.folder)
        if fit.mixture:
            raise InputError(f"{fit.folder}: {fit.mixture}")
        if old.spatial:
            raise InputError(f"{fit.folder}: this fit has one time. Fit all the data again.")
        if fit.presence:
            raise InputError(f"{fit.folder}: this is a hurdle model. Fit all the data again.")
        if walks := [t.name for t in fit.study.model.effect_terms if isinstance(t, InTime)]:
            raise InputError(
                f"{fit.folder}: {walks[0]} ends with its period. Fit all the data again."
            )
        if projection.read_withheld(fit.folder, old).any():
            raise InputError(
                f"{fit.folder}: this fit withholds values for validation. Remove that section, run "
                "the study again, and then update it."
            )
        self._data, self._added = data, added = with_later(old, fit.study, files, fit.rasters)
        with netcdf.opened(fit.folder / observations.NAME) as file:
            observations.write(
                work, self.provenance(observations.NAME), data, json.loads(file.sha256)
            )
        shutil.copyfile(fit.folder / mesh.NAME, work / mesh.NAME)
        self._project(data, forecast)
        updates.append(work, fit.folder, files, data.times[data.time_index[added].max()])
        partition_stage.run(self.study, work, self.provenance(partition.NAME))
        times = data.times[data.time_index[added]]
        last = old.times[old.time_index[np.isfinite(old.value)].max()]
        return self._continue(data.clock.to_model(np.array([last, times.min(), times.max()])))

    def _project(self, data: Observations, forecast: float | None) -> None:
        """With the old centres, scales and basis, on which θ's priors and the effects depend."""
        fit, provenance = self._fit, self.provenance(projection.NAME)
        old, times, used = fit.projected, data.clock.to_model(data.times), np.isfinite(data.value)
        if forecast is None:
            forecast = provenance.settings.get("mesh", {}).get("forecast", 0)
        steps = np.ceil((times[-1] - times[0] + forecast) / old.time_mesh.step - 1e-6) + 1
        check_span(
            steps, data.times[0], data.times[-1], "Lower --forecast, or check the new times."
        )
        knots = replace(old.time_mesh, count=max(int(steps), 2 * fit.study.model.field.bandwidth))
        ahead = data.clock.from_model(
            knots.knots[knots.knots > times[-1] if forecast else slice(0)]
        )
        for gridded in fit.rasters.values():
            gridded.require(ahead, "the times to forecast", "or lower --forecast")
        at = circumstances(self.study, data, fit.domain.frame.east_north(fit.sites))
        terms, of_noise = (
            found and found.on(data, used, at, key)
            for found, key in ((old.components, "model.terms"), (old.noise, "model.noise"))
        )
        new = replace(old, time_mesh=knots, times=times, components=terms, noise=of_noise)
        size = data.columns[fit.study.size_column] if fit.study.size_column else None
        covariates, offset = old.effects.covariates(data, at), old.effects.offset_column(data, at)
        for name, column in zip(
            [*old.effects.names, "the offset"], [*covariates, offset], strict=True
        ):
            if column and np.isnan(column.on_rows(data.time_index, data.site_index)[used]).any():
                raise InputError(f"update: {name} is not a finite number for some new values.")
        projection.write(self._work, provenance, new, data, covariates, None, size, offset)

    def _continue(self, times: Array) -> bool:
        """`times` are the last with old values, and the first and the last with new ones."""
        fit, work, found = self._fit, self._work, self._fit.hyperparameters
        with (
            prepare(self.study, work, Team()) as new,
            prepare(self.study, fit.folder, Team()) as old,
        ):
            assert new
            assert old
            source, plan, theta = found.weigh(new.source), new.method.plan, found.mode.theta
            at_mode = None
            if found.at_mode is not None:
                at_mode = signal_at(Factored(source, Team(), plan.factoring), theta)
            rule = found.rule and replace(found.rule, log_evidence=np.nan)
            provenance = self.provenance(hyperparameters.NAME)
            hyperparameters.write(work, provenance, replace(found, rule=rule, at_mode=at_mode))

            knots = source.time_mesh
            last, first, newest = ((times - knots.start) / knots.step + 1e-6).astype(int).tolist()
            whole = posterior.whole_through(fit.folder) or last
            window = window_of(
                source, new.method, theta, range(min(first, last), max(newest, last) + 1), whole
            )
            if window is None or (found.mixing and plan.mixture):
                return False
            with fit.opened() as stored:
                tail = continued(
                    found.weigh(old.source), source, new.method, theta, stored, window, last - 1
                )
        stamps = fit.data.clock.from_model(knots.knots)
        posterior.write_continued(
            work, fit.folder, self.provenance(posterior.NAME), stamps, tail, last - 1, whole
        )
        return True

    def finish(self, warnings: list[str]) -> None:
        fit, work, data, added = self._fit, self._work, self._data, self._added
        if fit.noise_terms:
            with netcdf.opened(fit.folder / noise.NAME) as file:
                error_sd, shift = netcdf.get(file, "error_sd"), None
            if fit.gap_shift.size:
                later = (0, len(data.times) - len(fit.gap_shift)), (0, 0)
                shift = np.pad(fit.gap_shift, later, constant_values=np.nan)
                shift[data.time_index[added], data.site_index[added]] = np.nan
            noise.write(work, self.provenance(noise.NAME), data, fit.calibration, error_sd, shift)
        self._renew_records(warnings)
        period = Fitted(work).period
        with fit.unchanged():
            pass
        replacement.commit(work)
        log.info(
            "update: added %s values up to %s, and the fit now reaches %s. `parsinv run` makes its "
            "maps and other results again.",
            *(
                f"{added.sum():,}",
                describe(data.times[data.time_index[added].max()]),
                describe(period[1]),
            ),
        )

    def _renew_records(self, warnings: list[str]) -> None:
        """The fit's warnings still hold, and its checksums are those of the new files."""
        folder, work = self._fit.folder, self._work
        made = {path.name for path in work.glob("*.nc")}
        records = {s: r for s, r in stage_warnings.read(folder).items() if not r.changed}
        for stage, record in records.items():
            if stage in ("ingest", "saved") or made >= set(record.files):
                stage_warnings.write(work, stage, made & set(record.files), record.warnings)
        stage_warnings.write(work, "update", made, warnings)
        for stage in STAGES:
            if (sums := checksums.read(folder, stage)) and (own := made & set(sums.outputs)):
                checksums.write(
                    work, stage, sums._replace(outputs=sums.outputs | checksums.of(own, work))
                )
