"""The response of a table: its column, its rows, its units and its codes for missing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.data.checks.codes import likely_codes, likely_codes_in_amounts, looks_like_code
from parsinv.data.guessing.names import called, units_in
from parsinv.data.guessing.sample import Sample
from parsinv.data.tables.repeats import spellings_merged, telling_column
from parsinv.errors import InputError
from parsinv.study.guess import Guess, flow, guessed, some
from parsinv.study.sources import MISSING_CODES

_AMOUNTS = ("t", "tr", "trace", "bdl", "lod", "loq")
"""Words for a small amount, which is not a missing one."""

_FEW = 0.2


def measured(sample: Sample, taken: list[str]) -> list[str]:
    """The other columns of numbers that vary, the likeliest response first."""
    free = [name for name in sample.names if name not in taken]
    names = [name for name in free if sample.is_numeric(name) and len(sample.cells(name)) > 1]
    answers = [name for name in free if sample.is_yes_or_no(name)]
    names += called("value", answers, exactly=True) if names else answers
    roles = ("site", "elevation", "flag", "replicate", "kind", "exposure", "certain trials")
    aside = {name for role in roles for name in called(role, names, exactly=role == "site")}
    aside |= {name for name in names if (np.diff(sample.numbers(name)) == 1).all()}
    likely = [name for name in called("value", names) if name not in aside]
    return list(dict.fromkeys([*likely, *sorted(names, key=aside.__contains__)]))


def response(sample: Sample, taken: list[str]) -> list[str]:
    if names := measured(sample, taken):
        return names
    raise InputError(
        f"{sample.sheet.origin}: beside the time and the place, no column holds numbers to fit."
    )


def choose_rows(
    sample: Sample, cell: Array, value: Array, free: list[str]
) -> tuple[Array, list[Guess], list[str]]:
    """The rows of the commonest kind in each column that tells kinds apart, and `where` for them.

    `cell` numbers each row's site and time. Last come the columns that differ within a few cells
    but have no common kind, such as a survey's depth. Choosing by those would lose most rows.
    """
    keep, choices, pooled = np.isfinite(value), list[Guess](), list[str]()
    chosen = np.ones(len(cell), bool)
    named = [name for role in ("kind", "units") for name in called(role, free, exactly=True)]
    while True:
        rows = np.flatnonzero(keep & chosen)
        clashes = rows[pd.Series(value[rows]).groupby(cell[rows]).transform("nunique") > 1]
        by_name = bool(named)
        name = named.pop(0) if named else _telling(sample, cell, value, clashes, free)
        if name is None:
            return chosen, choices, pooled
        cells = spellings_merged(pd.Series(sample.sheet.text(name)))
        counts = cells.iloc[rows].value_counts().drop("", errors="ignore")
        free, kinds = [other for other in free if other != name], counts.index.tolist()
        if len(kinds) < 2:
            continue
        if not by_name and max(len(clashes), counts.iloc[0]) < _FEW * len(rows):
            pooled.append(name)
        else:
            chosen &= (cells == kinds[0]).to_numpy()
            choices.append(Guess(flow(name), kinds[0], guessed(kinds[1:], "the commonest")))


def _telling(sample: Sample, cell: Array, value: Array, rows: Array, free: list[str]) -> str | None:
    if not len(rows):
        return None
    sheet = sample.sheet.take(rows)
    others = pd.DataFrame({name: sheet.text(name) for name in free})
    return telling_column(cell[rows], value[rows], others, ())


def with_rows(sample: Sample, keep: Array) -> Sample:
    return replace(sample, sheet=sample.sheet.take(keep))


def units(sample: Sample, name: str) -> Guess:
    if stated := sample.sheet.units.get(name):
        return Guess("units", stated, "as the file states")
    if bracketed := units_in(name):
        return Guess("units", bracketed, guessed(why="from the column's name"))
    for column in called("units", sample.names, exactly=True):
        if len(cells := sample.cells(column)):
            return Guess("units", cells.iloc[0], guessed(why=f"from the column {flow(column)}"))
    return Guess("units", "", "for labels; the file states none", taken=False)


def without_defaults(numbers: Array) -> Array:
    coded = np.isin(numbers.astype(np.float32), np.array(MISSING_CODES, np.float32))
    return np.where(coded, np.nan, numbers)


def missing(columns: list[tuple[Sample, list[str]]], amounts: bool) -> Iterator[Guess]:
    """`columns` are the response's and then each covariate's. `amounts` have long tails.

    A code applies to every column, coordinates included, so a zero or a lone oddity is only noted.
    """
    sure, unsure = dict[str, int](), dict[str, int]()
    for number, (sample, names) in enumerate(columns):
        values = without_defaults(np.concatenate([sample.numbers(name) for name in names]))
        skewed = amounts and not number
        found = (
            likely_codes_in_amounts(values)
            if skewed
            else likely_codes(values, covariate=number > 0)
        )
        for code, count in found.items():
            repeats = count > 2 and code != "0" and not number
            (sure if looks_like_code(code) or repeats else unsure)[code] = count
        for name in (name for name in names if not sample.is_yes_or_no(name)):
            cells = sample.cells(name)
            for word in cells[~cells.str.contains(r"\d|(?i:^[+-]?inf)")]:
                if word.lower() not in _AMOUNTS:
                    sure[word] = sure.get(word, 0) + int(np.sum(sample.sheet.text(name) == word))
    note = f"{some(list(unsure))} may be a code too" if unsure else ""
    if sure:
        counts = ", ".join(f"{count:,}" for count in sure.values())
        why = f"no number, or far outside the rest; cells: {counts}" + (note and f"; {note}")
        yield Guess("missing", list(sure), guessed(why=why))
    elif unsure:
        yield Guess("missing", list(unsure), "far outside the rest: codes?", taken=False)
