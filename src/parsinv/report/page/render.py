"""The report as one HTML page with its pictures and scripts inside. Every text is escaped."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
from matplotlib.figure import Figure

from parsinv.report.figures.style import png
from parsinv.report.page.scripts import policy, scripts
from parsinv.results.checks.verdict import Verdict


@dataclass(frozen=True)
class Picture:
    png: bytes
    caption: str

    @classmethod
    def of(cls, figure: Figure, caption: str) -> "Picture":
        return cls(png(figure, 100), caption)

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Chapter:
    """A table's first row is its header. `explorer` is the data of `explorer.js`."""

    title: str
    text: str = ""
    tables: Sequence[Sequence[Sequence[str]]] = field(default_factory=list)
    pictures: Sequence[Picture] = field(default_factory=list)
    code: str = ""
    explorer: Mapping[str, Any] | None = None


def render(name: str, verdict: Verdict, converged: bool, chapters: Sequence[Chapter]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("parsinv.report.page", ""),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    code = scripts() if any(chapter.explorer for chapter in chapters) else []
    mood = "bad" if not converged else "wary" if verdict.warnings else "good"
    return environment.get_template("page.html").render(
        name=name,
        verdict=verdict,
        mood=mood,
        chapters=chapters,
        scripts=code,
        policy=policy(code),
    )
