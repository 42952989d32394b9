"""Warnings, notes and progress lines, fit for a terminal and for a log file alike.

A warning says that a result may be unsafe to use. A note is only worth knowing. Both are logged and
stored alike, and a note is told by its opening.
"""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_kept: ContextVar[tuple[list[str], ...]] = ContextVar("kept", default=())
_FIRST = 2.0  # Seconds. Quicker work needs no line of progress.

NOTE = "note: "


def note(text: str, unless: object = False) -> str:
    """The text as a note, `unless` there is a reason to warn of it."""
    return text if unless else NOTE + text


class _Log(logging.LoggerAdapter[logging.Logger]):
    def warning(self, msg: object, *args: object, **kwargs: Any) -> None:
        text = str(msg) % args if args else str(msg)
        for kept in _kept.get():
            if text not in kept:
                kept.append(text)
        super().warning(msg, *args, **kwargs)

    def echo(self, warning: str) -> None:
        """Show a warning without keeping it, since the verdict finds it by itself."""
        super().warning("%s", warning)


log = _Log(logging.getLogger("parsinv"))


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """A list that gains each distinct warning, whether or not logging is set to show it."""
    kept: list[str] = []
    token = _kept.set((*_kept.get(), kept))
    try:
        yield kept
    finally:
        _kept.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """For trials, whose progress and faults are not the user's."""
    level = log.logger.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


class Progress:
    """Counts work and logs the share done, soon at first and then every `interval` seconds."""

    def __init__(self, label: str, total: float, interval: float = 10.0) -> None:
        self._label, self._total, self._interval = label, total, interval
        self._done = 0.0
        self._began = time.monotonic()
        self._shown = self._began - max(0.0, interval - _FIRST)

    def advance(self, amount: float = 1) -> None:
        self._done += amount
        now = time.monotonic()
        if now - self._shown >= self._interval and 0 < self._done < self._total:
            self._shown = now
            share = self._done / self._total
            left = (now - self._began) * (1 / share - 1)
            log.info("  %s: %.0f%%, about %.0f s left", self._label, 100 * share, left)


def parse_progress(line: str) -> tuple[str, float, float] | None:
    """The label, the share and the seconds left, if `Progress` wrote the line."""
    found = re.fullmatch(r"  (.+): (\d+)%, about (\d+) s left", line)
    return (found[1], int(found[2]) / 100, float(found[3])) if found else None
