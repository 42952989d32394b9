"""`updates.jsonl`: for each `parsinv update`, its files and the last time that they added."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import describe, is_dated
from parsinv.data.observations import Observations

NAME = "updates.jsonl"


def append(folder: Path, source: Path, files: Sequence[str], last: Array) -> None:
    """Write the list in `source` to `folder`, with one more."""
    earlier = (source / NAME).read_text() if (source / NAME).exists() else ""
    line = json.dumps({"last": describe(last), "files": list(files)})
    (folder / NAME).write_text(f"{earlier}{line}\n")


def end(folder: Path, data: Observations) -> None:
    """These `data` take the place of the updated ones. Warns if they lack the updates' times."""
    if not (path := folder / NAME).exists():
        return
    latest = data.times[data.time_index[np.isfinite(data.value)].max()]
    try:
        added = [json.loads(line) for line in path.read_text().splitlines()]
        read = np.datetime64 if is_dated(data.times) else float
        lost = [file for one in added if read(one["last"]) > latest for file in one["files"]]
    except (ValueError, LookupError, TypeError):  # It was edited, or is of other data.
        lost = []
    if lost:
        log.warning(
            "The data end at %s, so they lack what parsinv update had added, last from %s. To keep "
            "that, add those files to data.files, and move any data.end.",
            *(describe(latest), lost[-1]),
        )
    path.unlink()
