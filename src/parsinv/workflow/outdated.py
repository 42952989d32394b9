"""Finds the results that are damaged, or were made from other settings or files than the study's.

Snakemake goes by the files' dates, and compares settings only for files that it made itself in this
directory.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

from parsinv.artifacts import downloads, observations, replacement
from parsinv.artifacts.netcdf import opened
from parsinv.errors import InputError
from parsinv.study import Study
from parsinv.workflow import checksums
from parsinv.workflow.stage import Stage
from parsinv.workflow.table import STAGES


class Audit:
    """What a study's results folder is worth, before a run.

    Attributes:
        outdated: The paths to make again.
        damaged: Those among them that are there, but not as their stage wrote them.
        unchanged: By stage, the user's files that are as it read them, whatever their dates.
    """

    def __init__(self, study: Study) -> None:
        self.outdated: list[str] = []
        self.damaged: list[Path] = []
        self.unchanged: dict[str, set[str]] = {}
        self._study, self._checksum = study, cache(checksums.if_readable)
        replacement.finish(study.folder)
        for stage in STAGES.values():
            if stage.tracked and stage.asked(study):
                self._check(stage)

    @property
    def refits(self) -> bool:
        """Whether the posterior, or anything that it is made from, is outdated."""
        names = [*STAGES["posterior"].needs(self._study), *STAGES["posterior"].makes(self._study)]
        return any(str(self._study.folder / name) in self.outdated for name in names)

    def _check(self, stage: Stage) -> None:
        study = self._study
        read, written = checksums.read(study.folder, stage.name) or ({}, {})
        stale = []
        for name in stage.makes(study):
            path = study.folder / name
            if not path.exists():
                stale.append(path)
            elif (stored := self._attributes(path, written.get(name))) is None:
                stale.append(path)
                self.damaged.append(path)
            elif stored and not (stage.repeats and name != stage.makes(study)[0]):
                if name == observations.NAME:
                    read = self._sources(stored) | read
                settings = json.loads(stored["settings"])
                if _essence(settings) != _essence(stage.settings(study)):
                    stale.append(path)
                    if _other_downloads(study, stage, settings):
                        stale.append(study.folder / downloads.NAME)
        same = {file for file, digest in read.items() if self._checksum(Path(file)) == digest}
        self.unchanged[stage.name] = same
        if same != set(read) or (written and not same >= set(stage.own_files(study))):
            stale += [study.folder / name for name in stage.makes(study)]
        if not same.union(stage.own_files(study)) >= set(read):  # A download has changed.
            stale += [study.folder / n for n in stage.needs(study) if n.startswith("years/")]
        self.outdated += map(str, dict.fromkeys(stale))

    def _attributes(self, path: Path, written: str | None) -> dict[str, Any] | None:
        """None for a damaged file. Only NetCDF files have any."""
        intact = self._checksum(path) == written if written else path.stat().st_size
        if not intact:
            return None
        if path.suffix != ".nc":
            return {}
        try:
            with opened(path) as artifact:
                return {"settings": artifact.settings, "sha256": getattr(artifact, "sha256", "{}")}
        except (InputError, RuntimeError, AttributeError):
            return None

    @staticmethod
    def _sources(stored: dict[str, Any]) -> checksums.Sums:
        """The observations name their files, the downloaded ones too. A cache may be emptied."""
        sums = json.loads(stored["sha256"])
        return {file: digest for file, digest in sums.items() if Path(file).is_file()}


def _other_downloads(study: Study, stage: Stage, stored: dict[str, Any]) -> bool:
    """Other data, such as a later end, may need newer copies in the cache."""
    return downloads.NAME in stage.needs(study) and stored["data"] != stage.settings(study)["data"]


def _essence(settings: dict[str, Any]) -> dict[str, Any]:
    """Without what changes no result: the name, and the back end, which a rule may add."""
    inference = settings.get("inference", {}) | {"backend": None}
    return {key: value for key, value in settings.items() if value} | {
        "name": None,
        "inference": inference,
    }
