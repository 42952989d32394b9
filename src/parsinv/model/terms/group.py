"""`(1 | vessel)` and `(0 + depth | vessel)`: an independent random effect for each level."""

import re
from dataclasses import dataclass
from typing import Self

from parsinv.model.terms.effects import EffectTerm
from parsinv.model.terms.lasting import stem_of


@dataclass(frozen=True)
class Group(EffectTerm):
    column: str

    @classmethod
    def parse(cls, name: str) -> Self | None:
        """From `model.terms`, which takes intercepts. None if the name has another form."""
        found = re.fullmatch(r"\(\s*1\s*\|\s*([^\s:|][^:|]*?)\s*\)", name.strip())
        return cls(found[1]) if found else None

    @property
    def name(self) -> str:
        return f"(0 + {self.by.name} | {self.column})" if self.by else self.factor

    @property
    def stem(self) -> str:
        return stem_of(f"{self.column} {self.by.name if self.by else ''}")

    @property
    def factor(self) -> str:
        """What the data call the column, read as a grouping. It may also be read as numbers."""
        return f"(1 | {self.column})"
