"""What a command prints: progress from rank 0, and one short message if anything fails."""

import logging
import os
import sys
import time
import traceback
from typing import TYPE_CHECKING

from parsinv.base.progress import NOTE, log
from parsinv.errors import ERROR, ParsinvError

if TYPE_CHECKING:
    from parsinv.linalg.parallel import Team


class _Format(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = record.getMessage()
        warns = record.levelno >= logging.WARNING and not text.startswith(NOTE)
        return "warning: " * warns + text


def show_progress() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Format())
    log.logger.handlers, log.logger.propagate = [handler], False
    log.setLevel(logging.INFO)


def explain(error: BaseException) -> str:
    if isinstance(error, ParsinvError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            f"out of memory{f' ({error})' if str(error) else ''}. Ask for less of what this step "
            "works on: data, samples, cells or targets. In a fit, raise mesh.max_edge or lower "
            "inference.memory_gb."
        )
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return f"{type(error).__name__}: {error}. Set PARSINV_TRACEBACK=1 to see where."


def fail(error: BaseException, team: "Team | None") -> int:
    """Print the error and end all ranks. If several ranks fail, the lowest speaks first."""
    rank, size = (team.rank, team.size) if team else (0, 1)
    if rank:
        time.sleep(0.5 + 1.5 * rank / size)
    if os.environ.get("PARSINV_TRACEBACK"):
        traceback.print_exception(error)
    print(
        f"{ERROR}{f' on rank {rank}' if rank else ''}: {explain(error)}",
        file=sys.stderr,
        flush=True,
    )
    if team and size > 1:
        time.sleep(0.1)  # The launcher must pass the message on before it is told to stop.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
        team.abort()
    return 1
