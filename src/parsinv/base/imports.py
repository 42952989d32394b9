"""Imports without the garbage collector's passes, which take a fifth of their time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def for_good() -> Iterator[None]:
    """No later collection visits what exists at the end, not even the one at exit.

    It holds for the whole process, so it is for commands only.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
