"""Follows Snakemake's jobs through its log records, and through the jobs' own logs."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from parsinv.workflow.rules import RULES

WARNING = "warning: "


@dataclass
class Job:
    rule: str
    log: Path
    outputs: list[str]
    year: str = ""
    began: float = field(default_factory=time.monotonic)

    @property
    def name(self) -> str:
        return RULES[self.rule].name

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    def lines(self) -> list[str]:
        try:
            return self.log.read_text("utf-8", "replace").splitlines()
        except OSError:
            return []

    def outcome(self) -> str:
        """What the stage said of its result, or else the files that it made."""
        starts = (f"{self.name}: ", "predict: ")
        said = [line.partition(": ")[2] for line in self.lines() if line.startswith(starts)]
        if said and self.name != "report":
            return said[-1]
        return "wrote " + ", ".join(Path(file).name for file in self.outputs)

    def warnings(self) -> list[str]:
        return [line.removeprefix(WARNING) for line in self.lines() if line.startswith(WARNING)]


class Jobs(logging.Filter):
    """A filter, because Snakemake replaces its logger's handlers. It lets every record pass."""

    def __init__(self, on_finish: Callable[[Job], None]) -> None:
        super().__init__()
        self._on_finish = on_finish
        self.running: dict[int, Job] = {}
        self.finished: list[Job] = []
        self.failed: list[Job] = []
        self.errors: list[str] = []
        self.executing = False

    def filter(self, record: logging.LogRecord) -> bool:
        given = vars(record)
        event = getattr(given.get("event"), "name", "")
        if event == "JOB_STARTED":
            self.executing = True
        elif event == "JOB_INFO" and self.executing and given["rule_name"] in RULES:
            year = dict(given.get("wildcards") or {}).get("year", "")
            log, outputs = Path(given["log"][0]).absolute(), list(given["output"])
            self.running[given["jobid"]] = Job(given["rule_name"], log, outputs, year)
        elif event == "JOB_FINISHED" and (job := self.running.pop(given["job_id"], None)):
            self.failed = [other for other in self.failed if other.log != job.log]
            self.finished.append(job)
            self._on_finish(job)
        elif event == "JOB_ERROR":
            if job := self.running.pop(given["jobid"], None):
                self.failed.append(job)
        elif record.levelno >= logging.ERROR:
            self.errors.append(record.getMessage())
        return True
