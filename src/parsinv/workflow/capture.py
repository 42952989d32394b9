"""Keeps what this process and its children print, in memory, since the disk may be full."""

import os
import select
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def captured() -> Iterator[dict[int, bytearray]]:
    """What was written to the descriptors 1 and 2. It is whole once the block has ended."""
    kept, saved, sources = {1: bytearray(), 2: bytearray()}, dict[int, int](), dict[int, int]()
    done = threading.Event()

    def collect() -> None:
        # A child that outlives the block holds a pipe open, so its end cannot be waited for.
        while sources and ((ready := _ready(list(sources))) or not done.is_set()):
            for source in ready:
                if chunk := os.read(source, 1 << 16):
                    kept[sources[source]] += chunk
                else:
                    del sources[source]
                    os.close(source)

    _flush()
    for number in kept:
        source, sink = os.pipe()
        saved[number], sources[source] = os.dup(number), number
        os.dup2(sink, number)
        os.close(sink)
    collector = threading.Thread(target=collect, daemon=True)
    collector.start()
    try:
        yield kept
    finally:
        _flush()
        for number, original in saved.items():
            os.dup2(original, number)
            os.close(original)
        done.set()
        collector.join(2)


def _ready(sources: list[int]) -> list[int]:
    return select.select(sources, [], [], 0.1)[0]


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
