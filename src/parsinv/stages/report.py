"""Write `report.html`: the verdict, and then the evidence for it."""

from pathlib import Path

from parsinv.artifacts.netcdf import Provenance
from parsinv.base.atomic import atomic
from parsinv.base.progress import log, note
from parsinv.report.chapters.contents import chapters
from parsinv.report.chapters.estimates import HEADING, as_text
from parsinv.report.page.render import render
from parsinv.results.checks.verdict import judge
from parsinv.results.fitted import Fitted
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    fit = Fitted(folder)
    evidence = list(chapters(study, fit))
    estimates = [chapter for chapter in evidence if chapter.title.startswith(HEADING)]
    verdict = judge(fit, {"report": provenance.warnings or []})
    page = render(study.name, verdict, fit.converged, evidence)
    with atomic(folder / "report.html") as partial:
        partial.write_text(page, "utf-8")
    for chapter in estimates:
        log.info("%s:\n%s", chapter.title.lower(), as_text(chapter))
    log.info("report: %s See %s", verdict.headline, folder / "report.html")
    for finding in (*verdict.warnings, *map(note, verdict.notes)):
        log.echo(finding)
