"""Guessed settings as lines of YAML, in which users' text stays text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

_BARE = r"(?!(?i:true|false|null|yes|no|on|off)$)[A-Za-z][A-Za-z0-9_./-]*|-?[1-9][0-9]{0,14}"
_COMMENT_COLUMN = 28
_MOST_LISTED = 12
_UNSHOWN = ("source", "files", "align_days", "terms", "type", "noise")


@dataclass(frozen=True)
class Guess:
    """`value` is text, a list or a mapping of text, or the guesses one level down.

    Users' text in `note` must have passed through `flow`. Unless `taken`, the line is a comment.
    """

    key: str
    value: Any
    note: str = ""
    taken: bool = True

    def lines(self, indent: str = "  ") -> list[str]:
        if isinstance(self.value, Nested):
            inner = (line for guess in self.value.guesses for line in guess.lines(indent + "  "))
            return [f"{indent}{self.key}:", *inner]
        line = f"{indent}{'' if self.taken else '# '}{self.key}: {flow(self.value)}"
        return [f"{line:{_COMMENT_COLUMN}}  # {self.note}" if self.note else line]


@dataclass(frozen=True)
class Nested:
    guesses: list[Guess]


@dataclass(frozen=True)
class Draft:
    """The `data` and `model` sections. `doubts` are what the user should hear of at once.

    `extent` tells the values, sites and period of the rows that were seen, which may be `whole`.
    """

    data: list[Guess]
    model: list[Guess]
    whole: bool
    extent: str
    ground: bool = False
    doubts: list[str] = field(default_factory=list)
    few_sites: bool = False
    spatial: bool = False

    def chosen(self) -> list[str]:
        """The study's lines that decide what is fitted, for the terminal."""
        shown = [guess for guess in (*self.data, *self.model) if guess.key not in _UNSHOWN]
        return [line for guess in shown if guess.taken for line in guess.lines()]


def flow(value: Any) -> str:
    """On one line, whatever characters it holds."""
    if isinstance(value, bool | int | float):
        return str(value).lower()
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(flow, value))}]"
    if re.fullmatch(_BARE, value):
        return str(value)
    text = value.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text) + '"'


def some(choices: Sequence[Any]) -> str:
    more = f" and {len(choices) - _MOST_LISTED:,} more" if len(choices) > _MOST_LISTED else ""
    return ", ".join(map(flow, choices[:_MOST_LISTED])) + more


def guessed(others: Sequence[Any] = (), why: str = "") -> str:
    """The comment that marks a guess."""
    return "guess" + (f": {why}" if why else "") + (f"; or {some(others)}" if others else "")
