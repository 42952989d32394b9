"""What is declared about a stage. Nothing heavy is imported until it runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeVar

from parsinv.workflow import checksums

if TYPE_CHECKING:
    from parsinv.study import Study

_SIDECARS = (".dbf", ".prj", ".cpg")
"""The parts of a shapefile that can change alone."""

T = TypeVar("T")
PerStudy: TypeAlias = "T | Callable[[Study], T]"
"""A value, or a function that gives it for a study."""


@dataclass(frozen=True)
class AllBut:
    """A section's keys without these, so that a new key counts as read."""

    keys: set[str]


@dataclass(frozen=True)
class Moot:
    """Keys that a stage looks at, but that cannot change its results. Its rule leaves them out."""

    keys: set[str]


Keys: TypeAlias = Mapping[str, Literal[True] | set[str] | AllBut | Moot]


@dataclass(frozen=True)
class Stage:
    """The entry of `parsinv.stages.<name>`, whose `run` takes a study, a folder and a provenance.

    Attributes:
        name: Of the module and the command.
        summary: The command's help and the rule's description.
        outputs: Files in the results folder.
        inputs: Other stages' outputs.
        files: The keys that name the user's own input files, such as `mesh.file`.
        reads: The settings that it reads besides `name` and `data`. To read another is an error.
        asked: Whether a study wants the stage.
        fitting: Whether `parsinv.fit` runs it on the observations.
        rule: The name of its rule and log, where that differs.
        parallel: `run` also takes the ranks. Its input `partition.nc` then sets its resources.
        alone: Whether a study leaves a parallel stage too little work to start ranks for.
        fits: How many fits' time a parallel stage takes.
        repeats: Earlier stages that it runs again. `run` takes them by name, as `stages`.
            Only its first output then holds its own settings.
        yearly: There is a job for each downloaded year, and `run` also takes the years.
        local: It runs on the submitting node, which has the network and no queue.
        copies: Its memory, in multiples of its inputs' size.
        extra_mb: Its memory beyond that.
    """

    name: str
    summary: str
    outputs: PerStudy[Sequence[str]]
    inputs: PerStudy[Sequence[str]] = ()
    files: PerStudy[Sequence[str]] = ()
    reads: PerStudy[Keys] = field(default_factory=dict)
    asked: Callable[[Study], object] = lambda study: True
    fitting: bool = False
    rule: str | None = None
    parallel: bool = False
    alone: Callable[[Study], bool] | None = None
    fits: Callable[[Study], int] = lambda study: 1
    repeats: Sequence[Stage] = ()
    yearly: bool = False
    local: bool = False
    copies: float = 0
    extra_mb: float = 0

    @property
    def rule_name(self) -> str:
        return self.rule or self.name

    @property
    def tracked(self) -> bool:
        """Whether its outputs are results, with checksums. `ingest` tracks the downloads itself."""
        return not (self.local or self.yearly)

    def as_run(self, study: Study) -> Stage:
        """As the workflow runs it for this study."""
        return replace(self, parallel=False) if self.alone and self.alone(study) else self

    def needs(self, study: Study) -> list[str]:
        return list(_resolve(self.inputs, study))

    def makes(self, study: Study) -> list[str]:
        return list(_resolve(self.outputs, study))

    def own_files(self, study: Study) -> list[str]:
        """The user's files that it reads. A key that is set must match some."""
        from parsinv.data.paths import expand

        found = []
        for key in _resolve(self.files, study):
            if given := _values(study, key.split(".")):
                found += expand(given, key.removesuffix(".file") if key != "mesh.file" else key)
        beside = (
            Path(f).with_suffix(end)
            for f in found
            if f.lower().endswith(".shp")
            for end in _SIDECARS
        )
        return list(dict.fromkeys([*found, *(str(path) for path in beside if path.exists())]))

    def _declared(self, study: Study) -> dict[str, Any]:
        declared: dict[str, Any] = {"name": True, "data": True, **_resolve(self.reads, study)}
        for section, keys in declared.items():
            if isinstance(keys, AllBut):
                declared[section] = set(type(getattr(study, section)).model_fields) - keys.keys
        return declared

    def settings(self, study: Study) -> dict[str, Any]:
        """The keys that it reads, as a valid study. No other key makes it run again."""
        include = {
            s: keys for s, keys in self._declared(study).items() if not isinstance(keys, Moot)
        }
        if study.size_column and isinstance(model := include.get("model", set()), set):
            include["model"] = model | {"family"}  # Without it, the size column is not valid.
        return study.model_dump(mode="json", include=include, exclude_defaults=True)

    def view(self, study: Study) -> Study:
        """The study as the stage gets it, however it was started: without the other keys."""
        declared, narrowed = self._declared(study), {}
        for name, keys in declared.items():
            if keys is not True and (section := getattr(study, name)):
                narrowed[name] = section.only(keys.keys if isinstance(keys, Moot) else keys)
        return study.model_copy(update=narrowed).only(declared)

    def load(self) -> ModuleType:
        return import_module(f"parsinv.stages.{self.name}")

    def run(self, study: Study, folder: Path, *more: Any) -> None:
        """In this process. `more` is the ranks of a parallel stage or the years of a yearly one."""
        from parsinv.artifacts.netcdf import Provenance
        from parsinv.artifacts.stage_warnings import recording

        module, team = self.load(), more[0] if self.parallel and more else None
        recorded = self.tracked and folder == study.folder and not (team and team.rank)
        # Before the work, so that a file which changes meanwhile is seen to differ afterwards.
        read = checksums.of(self.own_files(study)) if recorded else {}
        files = [*self.needs(study), *self.makes(study)]
        handed = {"stages": {s.name: s.run for s in self.repeats}} if self.repeats else {}
        with recording(folder, self.name, files, team) as warnings:
            provenance = Provenance(self.settings(study), warnings=warnings)
            module.run(self.view(study), folder, provenance, *more, **handed)
        if recorded:
            written = checksums.of(self.makes(study), folder)
            checksums.write(folder, self.name, checksums.Record(read, written))


def _values(given: Any, parts: Sequence[str]) -> list[str]:
    """The texts under a dotted key, through any lists and mappings on the way."""
    if isinstance(given, list | dict):
        entries = given.values() if isinstance(given, dict) else given
        return [text for entry in entries for text in _values(entry, parts)]
    if given in (None, ""):
        return []
    return _values(getattr(given, parts[0], None), parts[1:]) if parts else [given]


def _resolve(declared: PerStudy[T], study: Study) -> T:
    return declared(study) if callable(declared) else declared
