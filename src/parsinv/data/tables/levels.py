"""Which columns are factors, and the level of each cell."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.design.factors import Factor, is_grouping, source_of
from parsinv.data.tables.numbers import MISSING_WORDS, NUMBER
from parsinv.data.tables.sheet import Sheet, listed
from parsinv.data.tables.where import meaning
from parsinv.errors import InputError

MOST_LEVELS = 200
MOST_GROUPS = 1000
"""Each level is a dense column of the fit, and the posterior keeps a whole field for it."""

_NO_LEVEL = MISSING_WORDS - {"none", "nil"}


def with_factors(sheet: Sheet, names: Collection[str]) -> Sheet:
    """The sheet with its column x also under the name `factor(x)`, if that is among `names`."""
    asked = {n: source_of(n) for n in names if n != source_of(n) and source_of(n) in sheet.columns}
    return replace(
        sheet,
        columns=sheet.columns | {name: sheet.columns[own] for name, own in asked.items()},
        titles=sheet.titles | {name: sheet.titles.get(own, own) for name, own in asked.items()},
    )


def _cells(sheet: Sheet, name: str, missing: Collection[str]) -> tuple[Array, pd.Series]:
    """As `Sheet.distinct`, with what is missing empty."""
    codes, cells = sheet.distinct(name)
    absent = {meaning(word) for word in (*_NO_LEVEL, *missing)}
    cells = cells.str.normalize("NFC")
    return codes, cells.where(~cells.map(meaning).astype(object).isin(absent), "")


def holds_words(sheets: Sequence[Sheet], name: str, missing: Collection[str]) -> bool:
    """Whether most distinct cells are words. A few among numbers are mistakes, not levels."""
    words, others = set[str](), set[str]()
    for sheet in sheets:
        if sheet.columns[name].dtype.kind in "fiubmM":
            return False
        cells = sheet.distinct(name)[1]
        cells = cells[~cells.str.lower().isin({*MISSING_WORDS, *map(str.lower, missing)})]
        wordy = cells.str[:1].str.isalpha() & ~cells.str.lower().isin(["inf", "infinity"])
        words.update(cells[wordy])
        others.update(cells[~wordy].iloc[: 10 * MOST_LEVELS])
    return len(words) > len(others)


def _order(level: str) -> tuple[bool, float, str]:
    is_number = re.fullmatch(NUMBER, number := level.replace(",", "."))
    return not is_number, float(number) if is_number else 0.0, level.casefold()


@dataclass(frozen=True)
class Codebook:
    """The `levels` of each factor. Cells match them as in `data.where`."""

    levels: Mapping[str, Sequence[str]]
    missing: Collection[str] = ()

    @classmethod
    def of(
        cls, sheets: Sequence[Sheet], names: Sequence[str], missing: Collection[str]
    ) -> "Codebook":
        """For those of `names` that are factors. Levels are sorted, or in their pandas order."""
        levels = {}
        for name in names:
            having = [sheet for sheet in sheets if name in sheet.columns]
            if not having or (name == source_of(name) and not holds_words(having, name, missing)):
                continue
            found = {cell for sheet in having for cell in _cells(sheet, name, missing)[1]} - {""}
            ordered = sorted(sorted(found), key=_order)
            if isinstance(dtype := having[0].columns[name].dtype, pd.CategoricalDtype):
                ordered = [c for c in map(str, dtype.categories) if c in found] + ordered
            spellings: dict[str | float, str] = {}
            for cell in ordered:
                first = spellings.setdefault(number := meaning(cell), cell)
                if isinstance(number, float) and number % 1 and len(first) != len(cell):
                    log.warning(
                        "%s: %s and %s are the same number, and are fitted as one level. If they "
                        "are labels, put a letter before each.",
                        *(name, first, cell),
                    )
            levels[name] = list(spellings.values())
        return cls(levels, missing)

    @classmethod
    def fitted(cls, factors: Mapping[str, Factor], missing: Collection[str]) -> "Codebook":
        return cls({name: factor.levels for name, factor in factors.items()}, missing)

    def codes(self, sheet: Sheet, name: str) -> Array:
        """Each row's index into the levels, or NaN. A grouping's new levels count on from those."""
        rows, cells = _cells(sheet, name, self.missing)
        known = {meaning(level): code for code, level in enumerate(self.levels[name])}
        if is_grouping(name):
            for cell in cells[cells != ""]:
                known.setdefault(meaning(cell), len(known))
        codes = np.array([known.get(meaning(cell), np.nan) for cell in cells], float)
        unknown = (np.isnan(codes) & (cells != "").to_numpy())[rows]
        if unknown.any():
            raise sheet.fault(int(np.argmax(unknown)), name, self.unknown(name))
        return codes[rows]

    def unknown(self, name: str) -> str:
        return (
            f"is not a level of {name} in the fit, so its effect is unknown. The levels are "
            f"{listed(self.levels[name], 20)}."
        )

    def shown(self, name: str, number: float) -> str:
        """A value of any column, for a message."""
        return self.levels[name][int(number)] if name in self.levels else f"{number:g}"

    def settled(
        self, name: str, codes: Array, valued: Array, origin: str, of_time: bool
    ) -> tuple[Factor, Array]:
        """The factor with only the levels of the rows `valued`, and the rows' codes for it."""
        seen = np.unique(codes[valued]).astype(int)
        levels = [self.levels[name][code] for code in seen]
        key, most = ("terms", MOST_GROUPS) if is_grouping(name) else ("covariates", MOST_LEVELS)
        if len(levels) == 1:
            raise InputError(
                f"{origin}: {name} is {levels[0]!r} in every row with a value. Remove it from "
                f"model.{key}."
            ).concerning(f"| {source_of(name)}" if is_grouping(name) else name)
        if len(levels) > most:
            raise InputError(
                f"{origin}: {name} has {len(levels):,} levels, such as {listed(levels, 3)}, and a "
                f"factor may have {most:,}. Merge levels, or remove it from model.{key}. "
                "For an effect of each site, add site to model.terms."
            )
        again = np.full(len(self.levels[name]) + 1, np.nan)
        again[seen] = np.arange(len(seen))
        return Factor(levels, of_time), again[np.nan_to_num(codes, nan=-1).astype(int)]
