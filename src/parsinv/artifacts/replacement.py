"""Replaces several of a folder's files as one step, which a kill cannot leave half done.

The new files are made in a folder of their own, and one rename commits them. Whoever opens the
results next moves any that are still waiting.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

_WORK, _COMMITTED = ".update-", ".updated"


def begin(folder: Path) -> Path:
    """An empty folder to work in. What a killed writer left is removed."""
    for left in folder.glob(f"{_WORK}*"):
        shutil.rmtree(left, ignore_errors=True)
    (work := folder / f"{_WORK}{os.urandom(4).hex()}").mkdir()
    return work


def commit(work: Path) -> None:
    work.rename(work.with_name(_COMMITTED))
    finish(work.parent)


def finish(folder: Path) -> None:
    """Several processes may do this at once."""
    if not (waiting := folder / _COMMITTED).is_dir():
        return
    for path in [path for path in waiting.rglob("*") if path.is_file()]:
        (target := folder / path.relative_to(waiting)).parent.mkdir(exist_ok=True)
        with suppress(FileNotFoundError):
            path.replace(target)
    shutil.rmtree(waiting, ignore_errors=True)
