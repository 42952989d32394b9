"""`parsinv run`, which starts Snakemake on a study."""

import hashlib
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from parsinv.base.atomic import atomic
from parsinv.base.imports import for_good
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
    words = ["--forcerun", *stale] if stale else []
    words += ["--snakefile", str(workflow_folder() / "Snakefile")]
    began = time.time()
    code = _snakemake([*words, *options, "--configfile", str(settings), "--cores", cores])
    print(_last_words(study.folder / "logs", began, bool(code)), end="", file=sys.stderr)
    return code


def _snakemake(words: list[str]) -> int:
    """Snakemake's exit code. It runs in this process, which has done half of its imports."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    with for_good():
        from snakemake.cli import main

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    sys.argv = ["snakemake", *words]
    try:
        main(words)
    except SystemExit as end:
        return 130 if interrupted else int(end.code or 0)
    return 0


def _last_words(logs: Path, since: float, failed: bool) -> str:
    """This run's errors or its verdict, which Snakemake's own output has buried."""
    start = "parsinv: error" if failed else "report: "
    texts = (
        log.read_text("utf-8", "replace").partition(start)
        for log in sorted(logs.glob("*.log" if failed else "report.log"))
        if log.stat().st_mtime >= since
    )
    return "".join(f"\n{found}{rest}" for _, found, rest in texts if found)
