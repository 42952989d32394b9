"""What the Snakemake rules need from Python, and `parsinv run`, which starts them."""

import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from parsinv.base.atomic import atomic
from parsinv.data.ghcn.inputs import downloads
from parsinv.data.paths import expand
from parsinv.errors import InputError
from parsinv.inference.machine import require_petsc
from parsinv.study import Study, load_study, parse_study
from parsinv.study.loading import read_settings
from parsinv.study.sources import Ghcn, Simulated
from parsinv.workflow.table import STAGES

_STAGE_OF = {
    "observations.nc": "ingest",
    "mesh.nc": "mesh",
    "projection.nc": "project",
    "partition.nc": "partition",
    "hyperparameters.nc": "optimize",
    "posterior.nc": "posterior",
    "predictions.nc": "targets",
    "grid.nc": "grid",
    "summaries.nc": "summarize",
    "validation.nc": "validate",
}


def _essence(settings: dict[str, Any]) -> dict[str, Any]:
    """Without what changes no result: the name, and the back end, which a rule may add."""
    inference = settings.get("inference", {}) | {"backend": None}
    return {key: value for key, value in settings.items() if value} | {
        "name": None,
        "inference": inference,
    }


def workflow_folder() -> Path:
    """Where the Snakefile is: in an installed package, or at the top of a checkout."""
    packaged = Path(__file__).parents[1] / "_workflow"
    return packaged if packaged.is_dir() else Path(__file__).parents[3]


def launch(path: Path, cores: str, options: Sequence[str]) -> int:
    study = load_study(path)
    outdated = Workflow(study).outdated()
    # A name made of hex digits is safe in the shell commands of Snakemake's executors.
    text = study.model_dump_json(exclude_defaults=True)
    settings = Path(
        ".snakemake", "parsinv", f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
    )
    with atomic(settings, shared=True) as partial:
        partial.write_text(text, "utf-8")
    command = [sys.executable, "-m", "snakemake", *(["--forcerun", *outdated] if outdated else [])]
    command += ["--snakefile", str(workflow_folder() / "Snakefile")]
    began = time.time()
    code = subprocess.call([*command, *options, "--configfile", str(settings), "--cores", cores])
    print(_last_words(study.folder / "logs", began, bool(code)), end="", file=sys.stderr)
    return code


def _last_words(logs: Path, since: float, failed: bool) -> str:
    """This run's errors or its verdict, which Snakemake's own output has buried."""
    start = "parsinv: error" if failed else "report: "
    texts = (
        log.read_text("utf-8", "replace").partition(start)
        for log in sorted(logs.glob("*.log" if failed else "report.log"))
        if log.stat().st_mtime >= since
    )
    return "".join(f"\n{found}{rest}" for _, found, rest in texts if found)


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
    """A study's files and commands. Building it checks that its inputs are there."""

    def __init__(self, study: Study, backend: str = "native", own_python: bool = True) -> None:
        """Without `own_python`, commands use the `python` of each rule's environment."""
        self.study, data = study, study.data
        self.parsinv = f"{shlex.quote(sys.executable) if own_python else 'python'} -m parsinv"
        beside = shutil.which("mpiexec", path=os.path.dirname(sys.executable))
        self.mpiexec = beside if beside and own_python else "mpiexec"
        self.files = [] if isinstance(data, Simulated) else list(data.files)
        self.years: list[int] = []
        self.downloads: list[str] = []
        if isinstance(data, Ghcn):
            self.years, self.downloads = data.years_to_download, downloads(data)
        if not (self.years or isinstance(data, Simulated)):
            self.files = expand(self.files, "data.files")
        self.files += self.named(getattr(data, "stations", None), "data.stations")
        self.mesh_file = self.named(study.mesh.file, "mesh.file")
        prediction = study.prediction
        self.targets = self.named(prediction.targets, "prediction.targets")
        self.raster = self.named(
            prediction.grid.elevation if prediction.grid else None, "prediction.grid.elevation"
        )
        self._asked = {
            "predictions.nc": prediction.targets,
            "grid.nc": prediction.grid,
            "maps/grid.png": prediction.grid,
            "gaps.nc": prediction.gaps,
            "summaries.nc": study.summaries,
            "validation.nc": study.validation,
        }
        self.optional_outputs = [name for name, section in self._asked.items() if section]
        if own_python and (study.inference.backend or backend) == "petsc":
            require_petsc()

    @staticmethod
    def named(path: str | None, key: str) -> list[str]:
        return expand([path], key) if path else []

    def path(self, name: str) -> str:
        return str(self.study.folder / name)

    def outdated(self) -> list[str]:
        """The artifacts that hold other settings than the study's.

        Snakemake compares settings only for files that it made itself in this directory.
        """
        from parsinv.artifacts.netcdf import opened

        found = []
        for name, stage in _STAGE_OF.items():
            if not self._asked.get(name, True):
                continue
            with suppress(InputError), opened(self.study.folder / name) as artifact:
                if _essence(json.loads(artifact.settings)) != _essence(
                    STAGES[stage].settings(self.study)
                ):
                    found.append(self.path(name))
        return found

    def settings(self, stage: str) -> Any:
        """A rule's parameter. It is a function, so that Snakemake finds no wildcards in it."""
        text = json.dumps(STAGES[stage].settings(self.study))
        return lambda wildcards: text

    def command(self, stage: str, options: str = "") -> str:
        """A rule's shell command. Its output goes to the log and to the terminal."""
        return f"{self.parsinv} {stage} {{params.study:q}} {options} 2>&1 | tee {{log:q}}"

    def parallel_command(self, stage: str) -> str:
        options = "--ranks {resources.tasks} --backend {resources.backend}"
        return "{resources.mpi:q} -n {resources.tasks} " + self.command(stage, options)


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
