"""The base of every section of a study, and the value types that sections share."""

import datetime
import os
from collections.abc import Collection
from difflib import get_close_matches
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

MAX_SAMPLES = 1_000_000
"""They give an sd to 0.07%, so a larger count is a slip of the hand."""


def _as_list(value: Any) -> Any:
    return (
        list(value) if hasattr(value, "__len__") and not isinstance(value, str | dict) else [value]
    )


def _as_text(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, os.PathLike | Real | np.datetime64) and not isinstance(value, bool):
        return str(value)
    return value


def _check_box(box: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    if box[1] >= box[3] or box[0] == box[2]:
        raise ValueError("give west, south, east, north, with south below north")
    return box


Listed = BeforeValidator(_as_list)
Text: TypeAlias = Annotated[str, BeforeValidator(_as_text)]
Texts: TypeAlias = Annotated[list[Text], Listed]
Positive: TypeAlias = Annotated[float, Field(gt=0)]
Count: TypeAlias = Annotated[int, Field(ge=1)]
Natural: TypeAlias = Annotated[int, Field(ge=0)]
Samples: TypeAlias = Annotated[int, Field(ge=2, le=MAX_SAMPLES)]
Share: TypeAlias = Annotated[float, Field(gt=0, lt=1)]
Auto: TypeAlias = Literal["auto"]
Box: TypeAlias = Annotated[tuple[float, float, float, float], AfterValidator(_check_box)]


def or_just(key: str) -> BeforeValidator:
    """For a section that may also be written as the value of this one key."""
    return BeforeValidator(lambda x: {key: x} if isinstance(x, str | os.PathLike) else x)


def doc(default: Any, description: str) -> Any:
    """A key with its default and its line in the reference; `...` makes it required."""
    return Field(default, description=description)


def chosen(value: int | Auto) -> int | None:
    """The user's number, or None for `auto`."""
    return None if value == "auto" else value


class UndeclaredKeyError(RuntimeError):
    """A fault of the program. It is no `AttributeError`, which `getattr` would make a default."""


class Section(BaseModel):
    """Refuses unknown keys and suggests the right one. A key left empty takes its default."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid", defer_build=True)

    @classmethod
    def knows(cls, key: str) -> bool:
        return key in cls.model_fields

    def only(self, keys: Collection[str]) -> Self:
        """A copy in which reading any other key is an error."""
        copy = self.model_copy()
        for key in vars(self).keys() - keys:
            del vars(copy)[key]
        return copy

    if not TYPE_CHECKING:  # A type checker would then accept any name.

        def __getattr__(self, key: str) -> Any:
            if key in type(self).model_fields:
                raise UndeclaredKeyError(
                    f"the stage reads {type(self).__name__}.{key}, which workflow/table.py does "
                    "not declare for it."
                )
            return super().__getattr__(key)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key in given:
            if not cls.knows(str(key)):
                close = get_close_matches(str(key).lower(), cls.model_fields, 1)
                hint = (
                    f"Did you mean {close[0]!r}?"
                    if close
                    else f"Known: {', '.join(cls.model_fields)}."
                )
                raise ValueError(f"unknown key {key!r}. {hint}")
        return {key: value for key, value in given.items() if value is not None}
