"""Fit once without each fold and predict it, for `folds.nc`.

The folds run one after the other on all ranks, so only one fit is on disk at a time. A fold's fit
reads observations from which its values are absent. What is finished survives a kill.
"""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from parsinv import __version__
from parsinv.artifacts import hyperparameters, mesh, netcdf, observations, partition, posterior
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.checksums import fingerprint
from parsinv.base.progress import log
from parsinv.data.observations import Observations
from parsinv.data.source import completed
from parsinv.errors import InputError
from parsinv.linalg.parallel import Team
from parsinv.results.fitted import Fitted
from parsinv.results.scores.single_stations import without_refitting
from parsinv.results.scores.validation import FOLDS, predict_withheld, read_predicted
from parsinv.scoring.folds import Folds
from parsinv.scoring.withholding import align_without
from parsinv.study import Study, parse_study, presence

Stages: TypeAlias = Mapping[str, Callable[..., None]]

_WORK = "fold-checkpoint"


def run(
    study: Study, folder: Path, provenance: Provenance, world: Team | None = None, *, stages: Stages
) -> None:
    team, settings = world or Team(), study.validation
    if settings is None or settings.folds is None:
        raise InputError("folds: the study has no validation.folds. Add it.")
    folds = team.once(lambda: Folds(observations.read(folder), settings, study.fold_column))
    work = team.once(lambda: _work_folder(folder, provenance))
    results = [work / f"{k}.nc" for k in range(folds.count)]
    own = _fold_study(provenance.settings, folder)
    if at_once := team.once(lambda: _at_once(folder, provenance, folds, results)):
        log.info("folds: each of %d stations is left out of the one fit", len(results))
    for k, result in enumerate([] if at_once else results):
        done = team.once(result.exists)
        log.info("folds: %d of %d%s", k + 1, len(results), " is in the checkpoint" * done)
        if not done:
            _Fold(own, stages, folder, result, folds, k).run(team)
    team.once(lambda: _join(folder, provenance, results))


def _at_once(folder: Path, provenance: Provenance, folds: Folds, results: list[Path]) -> bool:
    """Writes all `results`, if they need no fits."""
    if folds.of_site is None or hyperparameters.read(folder).free.any():
        return False
    fit = Fitted(folder)
    parts = list(without_refitting(fit, folds.of_site))
    for part, result in zip(parts, results, strict=False):
        netcdf.write_dataset(result, provenance, _with_estimates(part, fit))
    return bool(parts)


def _with_estimates(predicted: xr.Dataset, fit: Fitted) -> xr.Dataset:
    found = fit.hyperparameters
    return predicted.assign(
        fold_estimate=(("fold", "parameter"), [found.estimate]),
        fold_converged=("fold", [int(fit.converged)]),
    )


def _work_folder(folder: Path, provenance: Provenance) -> Path:
    """Named after all that the folds depend on. Work from other data or settings is removed."""
    inputs = (folder / name for name in (observations.NAME, mesh.NAME, hyperparameters.NAME))
    work = folder / _WORK / fingerprint([__version__, provenance.settings], *inputs)[:16]
    for other in set(work.parent.glob("*")) - {work}:
        shutil.rmtree(other, ignore_errors=True)
    return work


def _fold_study(whole: dict[str, Any], folder: Path) -> Study:
    """Without validation, and starting from the main fit's mode if that was found."""
    main = hyperparameters.read(folder)
    settings = {name: section for name, section in whole.items() if name != "validation"}
    if main.mode.converged:
        start = dict(zip(main.model.parameters.names, main.estimate.tolist(), strict=True))
        settings["optimizer"] = settings.get("optimizer", {}) | {"start": start}
    return parse_study(settings, "a fold")


@dataclass(frozen=True)
class _Fold:
    """The fit of the study in `source` without the fold `number`."""

    study: Study
    stages: Stages
    source: Path
    result: Path
    folds: Folds
    number: int

    @property
    def _folder(self) -> Path:
        return self.result.with_suffix("")

    def run(self, team: Team) -> None:
        team.once(self._prepare)
        steps = {"optimize": hyperparameters.NAME, "posterior": posterior.NAME}
        if self.study.model.hurdle:
            steps["presence"] = f"{presence.FOLDER}/{posterior.NAME}"
        for stage, made in steps.items():
            if not team.once((self._folder / made).exists):
                self.stages[stage](self.study, self._folder, team)
        team.once(self._predict)

    def _provenance(self) -> Provenance:
        return Provenance(self.study.model_dump(mode="json", exclude_defaults=True))

    def _data(self) -> Observations:
        if observations.describe(self.source).moves is None:
            return observations.read(self.source)
        dated = observations.read(self.source / observations.DATED)
        return completed(align_without(dated, self.folds, self.number), self.study)

    def _prepare(self) -> None:
        if (self._folder / partition.NAME).exists():
            return
        data = self._data()
        fitted = replace(data.take(~self.folds.out(data, self.number)), moves=None)
        observations.write(self._folder, self._provenance(), fitted, {})
        del data, fitted
        shutil.copyfile(self.source / mesh.NAME, self._folder / mesh.NAME)
        try:
            self.stages["project"](self.study, self._folder)
        except InputError as error:
            raise InputError(f"validation.folds: without one fold's values, {error}") from error
        self.stages["partition"](self.study, self._folder)

    def _predict(self) -> None:
        if self.study.model.noise:
            self.stages["calibrate"](self.study, self._folder)
        fit, data = Fitted(self._folder), self._data()
        scored = self.folds.scored(data, self.number)
        kept = scored | ~self.folds.out(data, self.number)
        predicted = predict_withheld(
            fit, data.take(kept), scored[kept], ahead=self.folds.origins is not None
        )
        netcdf.write_dataset(self.result, self._provenance(), _with_estimates(predicted, fit))
        shutil.rmtree(self._folder)


def _join(folder: Path, provenance: Provenance, results: list[Path]) -> None:
    parts = [read_predicted(result) for result in results]
    parts = [
        part.assign(target_fold=xr.full_like(part.site_index, k).drop_attrs())
        for k, part in enumerate(parts)
    ]
    targets = xr.concat([part.drop_dims("fold") for part in parts], "target")
    targets = targets.isel(target=np.lexsort((targets.site_index, targets.time_index)))
    joined = targets.merge(xr.concat([part.drop_dims("target") for part in parts], "fold"))
    joined["parameter"] = list(hyperparameters.read(folder).model.parameters.names)
    netcdf.write_dataset(folder / FOLDS, provenance, joined)
    shutil.rmtree(folder / _WORK)
