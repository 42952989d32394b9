"""`parsinv compare`: the scores of fits on the same withheld data, as text."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from parsinv.results.scores import comparison
from parsinv.results.scores.comparison import BETTER, INCOMPARABLE, NO_SE, UNCLEAR, WORSE, Withheld
from parsinv.results.scores.validation import SCORE_NAMES

_NAMES = SCORE_NAMES | {"coverage_90": "90% coverage"}


def run(folders: list[Path]) -> None:
    fits = comparison.read_all([str(folder) for folder in folders], folders)
    print("\n".join(_lines(fits, comparison.table(fits))))


def _lines(fits: Sequence[Withheld], table: pd.DataFrame) -> Iterator[str]:
    first = fits[0]
    groups = f"{first.clusters:,} {first.clustered_by}{'s' * (first.clusters > 1)}"
    yield f"Scores of {len(first.observed):,} {first.how}. Lower is better, but for coverage."
    for fit in fits:
        yield f"\n{fit.name}"
        yield f"  {'':<12}{'score':>11}" + f"{'difference':>12}{'se':>10}" * (fit is not first)
        for score, (value, difference, se, verdict) in table.loc[fit.name].iterrows():
            shown = f"{value:.1%}" if score == "coverage_90" else f"{value:.4g}"
            compared = f"{_number(difference, '+.3g'):>12}{_number(se, '.2g'):>10}  {verdict}"
            yield f"  {_NAMES[score]:<12}{shown:>11}{compared}".rstrip()
    yield ""
    for fit in fits[1:]:
        yield from _sentences(first, fit, table.loc[fit.name, "verdict"])
    yield (
        "A difference is clear if its 95% interval leaves out zero. The standard errors take the\n"
        f"{groups} as independent, so read them as lower limits."
    )


def _number(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else ""


def _sentences(first: Withheld, fit: Withheld, verdicts: pd.Series) -> Iterator[str]:
    named = {
        verdict: _listed([_NAMES[score] for score in verdicts.index[verdicts == verdict]])
        for verdict in (BETTER, WORSE, UNCLEAR, NO_SE)
    }
    if clear := [f"clearly {word} in {named[word]}" for word in (BETTER, WORSE) if named[word]]:
        rest = f" The difference in {named[UNCLEAR]} is not clear." * bool(named[UNCLEAR])
        yield f"Against {first.name}, {fit.name} is {', but '.join(clear)}.{rest}"
    elif named[UNCLEAR]:
        yield f"There is no clear difference between {first.name} and {fit.name}."
    else:
        yield f"Too little was withheld to tell {first.name} from {fit.name}."
    if verdicts["log_score"] == INCOMPARABLE:
        yield (
            f"The log scores are not compared: {first.name} gives {first.measure}, and "
            f"{fit.name} {fit.measure}."
        )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
