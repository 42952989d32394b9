"""Covariates that a formula computes: its expressions, and the bases that the data fixed."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.formula.bases import MODEL_TIME, Basis, labels
from parsinv.model.formula.expressions import expression


@dataclass(frozen=True)
class Transforms:
    """`offsets` name what is added to the linear predictor as it is."""

    expressions: list[str] = field(default_factory=list)
    bases: dict[str, Basis] = field(default_factory=dict)
    offsets: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.expressions or self.bases or self.offsets)

    def labels(self, name: str) -> list[str]:
        """Those of a basis' columns."""
        return labels(name, self.bases[name].coefficients.shape[1])

    @cached_property
    def sources(self) -> dict[str, tuple[str, ...]]:
        """What each computed column is made from, in the end."""
        found = {text: expression(text).inputs for text in self.expressions}
        for name, basis in self.bases.items():
            found |= dict.fromkeys(self.labels(name), found.get(basis.argument, (basis.argument,)))
        return found

    def inputs(self, name: str) -> tuple[str, ...]:
        """Of any factor: the columns and derived covariates behind it."""
        return tuple(n for n in self.sources.get(name, (name,)) if n != MODEL_TIME)

    def value(self, name: str, read: Callable[[str], Array]) -> Array:
        """Of an expression, or else of what `read` knows."""
        return expression(name).value(read) if name in self.expressions else read(name)

    def columns(self, name: str, read: Callable[[str], Array]) -> dict[str, Array]:
        """Of one expression or one basis."""
        if (basis := self.bases.get(name)) is None:
            return {name: self.value(name, read)}
        values = np.moveaxis(basis(self.value(basis.argument, read)), -1, 0)
        return dict(zip(self.labels(name), values, strict=True))

    @property
    def names(self) -> list[str]:
        return [*self.expressions, *self.bases]

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=np.ndarray.tolist)

    @classmethod
    def from_json(cls, text: str) -> "Transforms":
        given = json.loads(text)
        bases = {
            name: Basis(**own | {key: np.array(own[key]) for key in ("knots", "coefficients")})
            for name, own in given.pop("bases", {}).items()
        }
        return cls(bases=bases, **given)
