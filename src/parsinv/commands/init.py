"""`parsinv init --from`: a study for the user's own file."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from parsinv.base.progress import log
from parsinv.data.guessing.ghcn import guess_ghcn
from parsinv.data.guessing.table import guess_table
from parsinv.data.tables.table import read_tables
from parsinv.errors import InputError
from parsinv.study import load_study
from parsinv.study.sources import Table
from parsinv.study.template import refuse_existing, write_draft


def run(path: Path, data: str, stations: str | None, source: str | None) -> None:
    """`source` is guessed too, unless it is given."""
    refuse_existing(path)
    if source == "simulated":
        raise InputError(
            "--from reads a file, and simulated data have none. Leave out one of them."
        )
    with _quietly():
        draft = None if source == "table" else guess_ghcn(data, stations)
        if draft is None and source == "ghcn":
            raise InputError(f"{data}: found no TMAX, TMIN, TAVG or PRCP in a form of GHCN-Daily.")
        draft = draft or guess_table(data, stations)
    write_draft(path, draft)
    for doubt in draft.doubts:
        log.warning("%s", doubt)
    try:
        study = load_study(path)
        if draft.whole and isinstance(study.data, Table):
            read_tables(study.data, study.columns, study.model.family)
    except InputError as error:
        log.warning("the study needs an edit before it runs: %s", error)
    log.info("wrote %s. Check the lines marked `guess`, and start it with `parsinv run`.", path)


@contextmanager
def _quietly() -> Iterator[None]:
    """Trial readings warn of faults that lie only in the trial."""
    level = log.logger.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
