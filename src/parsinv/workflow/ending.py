"""The last thing that `parsinv run` shows: the estimates and the verdict, or the error."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from parsinv.base.progress import NOTE
from parsinv.errors import ERROR
from parsinv.workflow import earlier
from parsinv.workflow.jobs import WARNING, Job, Jobs

_LITTLE_ROOM = 1 << 20  # Bytes. With less free, a failed write is blamed on the disk.


def notes(printed: str) -> str:
    """What the Snakefile said of the results that it set aside."""
    return "".join(f"\n{NOTE}{text}\n" for text in re.findall(f"(?m)^{earlier.NOTE}(.*)", printed))


def summary(folder: Path, jobs: Jobs, whole: bool) -> str:
    """After a `whole` run the report is current even if it was not made again, as is its log."""
    report, text = folder / "report.html", ""
    current = whole or any(job.name == "report" for job in jobs.finished)
    if current:
        with suppress(OSError):
            text = (folder / "logs" / "report.log").read_text("utf-8", "replace")
    before, _, verdict = text.partition("report: ")
    headline, _, rest = verdict.partition("\n")
    counted = [w.strip() for w in re.split(f"(?m)^(?={WARNING}|{NOTE})", rest)[1:]]
    findings = counted if verdict else [WARNING + w for w in _warnings(jobs.finished)]
    blocks = [
        "" if jobs.executing else "Nothing to do: the results are up to date.",
        _estimates(before),
        "\n".join([headline.partition(" See ")[0], *findings]).strip(),
        f"Report: {report}" if current else "",
    ]
    return "".join(f"\n{block}\n" for block in blocks if block)


def _estimates(logged: str) -> str:
    """A hurdle model has those of two parts, which keep their headings."""
    parts = re.split("(?m)^(?=estimates.*:$)", logged)[1:]
    tables = (part.removeprefix("estimates:\n").rstrip() for part in parts)
    return "\n\n".join(re.sub("^estimates of", "Estimates of", table) for table in tables)


def error(folder: Path, jobs: Jobs, printed: str) -> str:
    """One message: a stage's own if there is one, and else the best that is known.

    The warnings so far come first, since one of them may be the cause.
    """
    warned = "".join(f"{WARNING}{text}\n" for text in _warnings(jobs.finished + jobs.failed))
    message = next(_errors(folder, jobs, printed)).strip() + "\n"
    return "\n" * bool(jobs.finished) + "\n".join(filter(None, [warned, message]))


def _warnings(jobs: list[Job]) -> list[str]:
    return list(dict.fromkeys(warning for job in jobs for warning in job.warnings()))


def _errors(folder: Path, jobs: Jobs, printed: str) -> Iterator[str]:
    for job in jobs.failed:
        text = "\n".join(job.lines())
        if ERROR in text:
            traced = os.environ.get("PARSINV_TRACEBACK") and "Traceback (" in text
            yield text[text.index("Traceback (" if traced else ERROR) :]
    if "No space left on device" in printed or "quota exceeded" in printed or _is_full(folder):
        yield f"{ERROR}: {folder}: the disk is full. Make room, and run the same command again."
    if found := re.search(f"(?m)^{ERROR}.*(\n  .*)*", printed):
        yield found[0]
    if "LockException" in printed:
        yield (
            f"{ERROR}: another Snakemake is making a file that this study needs. Wait for it. If "
            "it was another study that was killed, run that one again first."
        )
    for job in jobs.failed:
        yield (
            f"{ERROR}: the stage {job.name} ended without a message, as when it is killed or the "
            f"machine runs out of memory. See {os.path.relpath(job.log)}, or add --verbose. The "
            "same command continues from there."
        )
    if jobs.errors:
        yield f"{ERROR}: Snakemake: {jobs.errors[0].strip()}"
    last = printed.strip().rpartition("\n")[2]
    yield f"{ERROR}: Snakemake: {last.removeprefix('snakemake: error: ')} (--verbose shows more)"


def _is_full(folder: Path) -> bool:
    try:
        return shutil.disk_usage(folder).free < _LITTLE_ROOM
    except OSError:
        return False
