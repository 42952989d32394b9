"""The report's chapter on suspect values."""

import csv
from collections import Counter

from parsinv.report.page.render import Chapter
from parsinv.results.fitted import Fitted
from parsinv.results.suspects.listing import NAME

_OF_A_KIND = 5  # The worst of each of five kinds fill half a page.
_COLUMNS = ("site", "name", "start", "end", "kind", "evidence")


def suspects(fit: Fitted) -> Chapter:
    with (fit.folder / NAME).open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    if not rows:
        return Chapter("Suspect data", "No value stands out from what the others lead to expect.")
    names, counts = [name for name in _COLUMNS if name in rows[0]], Counter[str]()
    table = [[name.title() for name in names]]
    for row in rows:
        counts[row["kind"]] += 1
        if counts[row["kind"]] <= _OF_A_KIND:
            table.append([row[name].removeprefix("'") for name in names])
    text = (
        "These disagree with what all other values lead to expect, the worst of each kind first. "
        f"None is dropped for that, and some may be real. {NAME} lists all {len(rows):,}: "
        f"{', '.join(f'{kind} {count:,}' for kind, count in counts.items())}. To leave any out, "
        "name a copy of their rows as data.exclude."
    )
    return Chapter("Suspect data", text, [table])
