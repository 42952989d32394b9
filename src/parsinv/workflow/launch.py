"""`parsinv run`, which starts Snakemake on a study."""

import hashlib
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from parsinv.base.atomic import atomic
from parsinv.study import load_study
from parsinv.workflow.outdated import outdated
from parsinv.workflow.rules import Workflow, workflow_folder


def launch(path: Path, cores: str, options: Sequence[str]) -> int:
    study = load_study(path)
    Workflow(study)  # Reports a missing input before Snakemake starts.
    stale = outdated(study)
    # A name made of hex digits is safe in the shell commands of Snakemake's executors.
    text = study.model_dump_json(exclude_defaults=True)
    settings = Path(
        ".snakemake", "parsinv", f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
    )
    with atomic(settings, shared=True) as partial:
        partial.write_text(text, "utf-8")
    command = [sys.executable, "-m", "snakemake", *(["--forcerun", *stale] if stale else [])]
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
