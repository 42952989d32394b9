"""List the values that are probably wrong, for `suspects.csv`. None is dropped."""

from pathlib import Path

from parsinv.artifacts import spreadsheet
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log, note
from parsinv.data.clock import describe
from parsinv.results.errors.leave_one_out import LeftOut
from parsinv.results.fitted import Fitted
from parsinv.results.suspects.listing import NAME, suspects
from parsinv.study import Study

_KINDS = {
    "units": ("stretch in other units", "stretches in other units"),
    "misplaced": ("misplaced site", "misplaced sites"),
    "step": ("step", "steps"),
    "stuck": ("stuck stretch", "stuck stretches"),
    "spike": ("spike", "spikes"),
}
_GROSS, _USUAL_SHARE = 100, 0.03
"""Every real network has suspects. The untouched US and German records stay below this score for a
spike, and below this share of the values.
"""


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    fit = Fitted(folder)
    table = suspects(fit, left_out := LeftOut.of(fit))
    for name in ("start", "end"):
        table[name] = [describe(time) for time in table[name].to_numpy()]
    for name in ("value", "expected", "score"):
        table[name] = [float(f"{x:.5g}") for x in table[name]]
    spreadsheet.write(table, folder / NAME)
    named = []
    for kind, (one, several) in _KINDS.items():
        if len(own := table[table.kind == kind]):
            when = f", {'on' if kind == 'spike' else 'from'} {own.start.iloc[0]}"
            worst = own.site.iloc[0] + when * (len(fit.data.times) > 1)
            named.append(
                f"1 {one} ({worst})"
                if len(own) == 1
                else f"{len(own):,} {several} (the worst: {worst})"
            )
    if named:
        text = (
            f"Some data look wrong: {'; '.join(named)}. Check them in suspects.csv. They stay in "
            "the fit unless you name a copy with those to leave out as data.exclude."
        )
        gross = (table.kind == "units") | ((table.kind == "spike") & (table.score > _GROSS))
        many = table["count"].sum() > _USUAL_SHARE * len(left_out.rows.value)
        log.warning("%s", note(text, unless=gross.any() or many))
    log.info("suspects: %s in %s", f"{len(table):,}" if named else "none", folder / NAME)
