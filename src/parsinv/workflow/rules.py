"""What the Snakemake rules need from Python: the study, and its files and commands."""

import json
import os
import re
import shlex
import shutil
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from parsinv.errors import InputError
from parsinv.inference.machine import require_petsc
from parsinv.study import Study, parse_study
from parsinv.study.loading import read_settings
from parsinv.workflow.table import STAGES

RULES = {stage.rule_name: stage for stage in STAGES.values()}

_PATH_VARIABLE = re.compile("<[a-z][a-z0-9_]*>")

_MAX_ARGUMENT = (1 << 17) - 1
"""The bytes that Linux allows in one argument of a command, as which a stage gets its settings."""


def workflow_folder() -> Path:
    """Where the Snakefile is: in an installed package, or at the top of a checkout."""
    packaged = Path(__file__).parents[1] / "_workflow"
    return packaged if packaged.is_dir() else Path(__file__).parents[3]


def study_from(
    config: Mapping[str, Any], files: Sequence[Any], overrides: Mapping[str, Any]
) -> Study:
    """The study of `--configfile`, or else the default one, with `--config` merged in.

    The files are read again, since Snakemake takes `NO` for false and keeps a repeated key.
    """
    from snakemake.utils import update_config

    default = [] if "data" in config else [workflow_folder() / "config" / "config.yaml"]
    settings: dict[str, Any] = {}
    for path in files or default:
        update_config(settings, read_settings(Path(path)))
    update_config(settings, overrides)
    return parse_study(settings, ", ".join(map(str, files)) or "the study")


class Workflow:
    """A study's files and commands, by rule. Building it checks that its inputs are there."""

    def __init__(self, study: Study, backend: str = "native", own_python: bool = True) -> None:
        """Without `own_python`, commands use the `python` of each rule's environment."""
        if found := _PATH_VARIABLE.search(study.name):
            raise InputError(
                f"name: Snakemake takes {found[0]} in a folder's name for a variable. Choose a "
                "name without < and >."
            )
        if (size := len(json.dumps(STAGES["report"].settings(study)))) > _MAX_ARGUMENT:
            raise InputError(
                f"the study's settings take {size:,} bytes, and the limit for a run is "
                f"{_MAX_ARGUMENT:,}. Shorten its lists, for example with a pattern for files."
            )
        self.study = study
        self.parsinv = f"{shlex.quote(sys.executable) if own_python else 'python'} -m parsinv"
        beside = shutil.which("mpiexec", path=os.path.dirname(sys.executable))
        self.mpiexec = beside if beside and own_python else "mpiexec"
        self.stages = {rule: stage.as_run(study) for rule, stage in RULES.items()}
        self._inputs = {rule: stage.needs(study) for rule, stage in RULES.items()}
        self._own_files = {rule: stage.own_files(study) for rule, stage in RULES.items()}
        if own_python and (study.inference.backend or backend) == "petsc":
            require_petsc()
        # Snakemake deletes a rule's outputs before the stage could look at them.
        if stored := sorted(study.folder.rglob("*.nc")):
            from parsinv.artifacts.netcdf import refuse_newer

            refuse_newer(*stored)

    def path(self, name: str) -> str:
        return str(self.study.folder / name)

    def inputs(self, rule: str) -> list[str]:
        return [self.path(name) for name in self._inputs[rule]]

    def outputs(self, rule: str) -> list[str]:
        return [self.path(name) for name in RULES[rule].makes(self.study)]

    def log(self, rule: str) -> str:
        return self.path(f"logs/{rule}-{{year}}.log" if RULES[rule].yearly else f"logs/{rule}.log")

    def own_files(self, rule: str, unchanged: Collection[str]) -> Callable[[Any], list[str]]:
        """Snakemake is not to mind the dates of the `unchanged` ones.

        It cannot be told a path that looks like a pattern, which then has only its checksum.
        """
        from snakemake.io import ancient, contains_wildcard

        files = [
            ancient(file) if file in unchanged else file
            for file in self._own_files[rule]
            if not (contains_wildcard(file) or _PATH_VARIABLE.search(file))
        ]
        return lambda wildcards: files

    def settings(self, rule: str) -> Callable[[Any], str]:
        """The rule's parameter. It is a function, so that Snakemake finds no wildcards in it."""
        text = json.dumps(RULES[rule].settings(self.study))
        return lambda wildcards: text

    def command(self, rule: str) -> str:
        """The rule's shell command. Its output goes to the log and to the terminal."""
        stage, start, options = self.stages[rule], self.parsinv, ""
        if stage.parallel:
            start = "{resources.mpi:q} -n {resources.tasks} " + start
            options = "--ranks {resources.tasks} --backend {resources.backend}"
        elif stage.yearly:
            options = "--year {wildcards.year}"
        return f"{start} {stage.name} {{params.study:q}} {options} 2>&1 | tee {{log:q}}"


def quote_paths_for_executors() -> None:
    """Keep file names from reaching a cluster job's shell as code.

    Snakemake writes a job's inputs into its command line. It quotes a `Path` for the shell, but
    a string with `repr`, which leaves `$` active in a name that also holds an apostrophe.
    """
    from snakemake.jobs import Job

    original = Job.get_wait_for_files

    def as_paths(job: Job, *args: Any, **kwargs: Any) -> list[Path]:
        return [Path(file) for file in original(job, *args, **kwargs)]

    Job.get_wait_for_files = as_paths
