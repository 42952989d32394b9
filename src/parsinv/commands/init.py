"""`parsinv init --from`: a study for the user's own file."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from parsinv.base.progress import log, quietly
from parsinv.data.guessing.choices import Choices, UnclearError, extent
from parsinv.data.guessing.ghcn import guess_ghcn
from parsinv.data.guessing.table import guess_table
from parsinv.data.tables.table import read_tables
from parsinv.errors import InputError
from parsinv.study import load_study
from parsinv.study.guess import Draft
from parsinv.study.sources import Table
from parsinv.study.template import refuse_existing, write_draft

_NO_CHOICES = Choices()


def run(
    path: Path, data: str, stations: str | None, source: str | None, choices: Choices = _NO_CHOICES
) -> None:
    """`source` is guessed too, unless it is given."""
    refuse_existing(path)
    if source == "simulated":
        raise InputError(
            "--from reads a file, and simulated data have none. Leave out one of them."
        )
    with quietly():
        draft = None if source == "table" else guess_ghcn(data, stations, choices.value)
        if draft is None and source == "ghcn":
            raise InputError(f"{data}: found no TMAX, TMIN, TAVG or PRCP in a form of GHCN-Daily.")
        if draft and replace(choices, value=[]) != _NO_CHOICES:
            raise InputError(
                f"{data} is from GHCN-Daily, whose columns are known. Leave out --time, --where, "
                "--lon and --lat, or add --source table."
            )
        draft = draft or _ask_until_clear(data, stations, choices)
    write_draft(path, draft)
    for line in draft.chosen():
        log.info("%s", line)
    for doubt in draft.doubts:
        log.warning("%s", doubt)
    try:
        log.info("%s.", _read(path, draft))
    except InputError as error:
        log.warning("the study needs an edit before it runs: %s", error)
    log.info("wrote %s. Check the lines marked `guess`, and start it with `parsinv run`.", path)


def _ask_until_clear(data: str, stations: str | None, choices: Choices) -> Draft:
    while True:
        try:
            return guess_table(data, stations, choices)
        except UnclearError as unclear:
            if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
                raise
            words = [*getattr(choices, unclear.option), *_ask(unclear)]
            choices = replace(choices, **{unclear.option: words})


def _ask(unclear: UnclearError) -> list[str]:
    lines = (f"{number:4}  {line}" for number, line in enumerate(unclear.lines, 1))
    print(unclear.question, *lines, *unclear.rest, sep="\n", file=sys.stderr)
    answers = {str(number): words for number, (words, _) in enumerate(unclear.answers, 1)}
    while True:
        print(
            f"Choose 1 to {len(answers)}, or nothing to stop: ", end="", file=sys.stderr, flush=True
        )
        if not (answer := sys.stdin.readline().strip()):
            raise InputError("nothing was chosen, so no study was written.")
        if answer in answers:
            return answers[answer]


def _read(path: Path, draft: Draft) -> str:
    """What the study will fit. A small table is read just as its run will read it."""
    study = load_study(path)
    if not (draft.whole and isinstance(study.data, Table)):
        return f"The {'file has' if draft.whole else 'first rows have'} {draft.extent}"
    data = read_tables(study.data, study.columns, study.model.family)
    fitted = np.isfinite(data.value)
    times, sites = data.times[data.time_index[fitted]], np.unique(data.site_index[fitted])
    return f"It reads {extent(data.value, times, len(sites))}"
