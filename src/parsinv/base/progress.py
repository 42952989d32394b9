"""Progress lines for long loops, fit for a terminal and for a log file alike."""

import logging
import time

log = logging.getLogger("parsinv")


class Progress:
    """Counts work and logs the share done, at most once every `interval` seconds."""

    def __init__(self, label: str, total: float, interval: float = 10.0) -> None:
        self._label, self._total, self._interval = label, total, interval
        self._done = 0.0
        self._began = self._shown = time.monotonic()

    def advance(self, amount: float = 1) -> None:
        self._done += amount
        now = time.monotonic()
        if now - self._shown >= self._interval and 0 < self._done < self._total:
            self._shown = now
            share = self._done / self._total
            left = (now - self._began) * (1 / share - 1)
            log.info("  %s: %.0f%%, about %.0f s left", self._label, 100 * share, left)
