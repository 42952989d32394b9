"""What the user has settled, and the question to put where a file leaves it open."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import describe
from parsinv.errors import InputError

_MOST_OFFERED = 30  # About a terminal's height.


@dataclass(frozen=True)
class Choices:
    """The words after each of these options of `parsinv init`."""

    value: list[str] = field(default_factory=list)
    time: list[str] = field(default_factory=list)
    lon: list[str] = field(default_factory=list)
    lat: list[str] = field(default_factory=list)
    where: list[str] = field(default_factory=list)


class UnclearError(InputError):
    """Each of `answers` has the words to give after `--option`, and what they would choose."""

    def __init__(
        self, question: str, option: str, answers: Sequence[tuple[list[str], str]]
    ) -> None:
        self.question, self.option, self.answers = question, option, answers[:_MOST_OFFERED]
        options = [shown(shlex.join([f"--{option}", *words])) for words, _ in self.answers]
        width = max(map(len, options))
        self.lines = [f"{o:{width}}   {a[1]}" for o, a in zip(options, answers, strict=False)]
        left = len(answers) - len(self.answers)
        self.rest = [f"and {left:,} more, which --{option} also takes"] * bool(left)
        super().__init__(
            "\n  ".join([f"{question} Run it again with one of these:", *self.lines, *self.rest])
        )


def shown(text: str) -> str:
    """A file's text, without the characters that would steer a terminal."""
    return "".join(c if c.isprintable() else "\ufffd" for c in text)


def span(values: Array) -> str:
    """The range of numbers or of times."""
    known = values[np.isfinite(values)]
    if not len(known):
        return "none"
    ends = known.min(), known.max()
    return " to ".join(describe(e) if known.dtype.kind == "M" else f"{e:.7g}" for e in ends)


def extent(values: Array, times: Array, sites: int) -> str:
    count, steps = np.isfinite(values).sum(), len(np.unique(times[np.isfinite(times)]))
    period = f" and {steps:,} times from {span(times)}" * (steps != 1)
    return f"{count:,} values from {span(values)}, at {sites:,} site{'s' * (sites != 1)}{period}"
