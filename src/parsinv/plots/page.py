"""The report as one HTML page with its pictures inside. Every text is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files

import jinja2
from matplotlib.figure import Figure

from parsinv.plots.style import png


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
    """A table's first row is its header."""

    title: str
    text: str = ""
    tables: Sequence[Sequence[Sequence[str]]] = field(default_factory=list)
    pictures: Sequence[Picture] = field(default_factory=list)
    code: str = ""


def render(
    name: str, headline: str, converged: bool, warnings: Sequence[str], chapters: Sequence[Chapter]
) -> str:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = environment.from_string((files("parsinv.plots") / "page.html").read_text("utf-8"))
    mood = "bad" if not converged else "wary" if warnings else "good"
    return template.render(
        name=name, headline=headline, mood=mood, warnings=warnings, chapters=chapters
    )
