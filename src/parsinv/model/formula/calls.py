"""The functions that make a formula's effects and terms, with their arguments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from parsinv.model.formula.bases import Polynomial
from parsinv.model.formula.expressions import (
    FUNCTIONS,
    Expression,
    FormulaError,
    Variable,
    expression,
    unknown_function,
)
from parsinv.model.terms.effects import EffectTerm
from parsinv.model.terms.smooth import FEWEST_SPLINES, USUAL_SPLINES, Smooth
from parsinv.model.terms.walk import USUAL_KNOTS, Autoregression, InTime, RandomWalk

_MOST_COLUMNS = 200
"""Of one basis, since each is a dense column of the fit."""

_HIGHEST_DEGREE = 10
"""A higher polynomial swings between the data, where a smooth does not."""

_CYCLIC = {"cc": True, "cp": True, "tp": False, "cr": False, "ps": False}
"""By mgcv's `bs`. All are cubic splines here."""


@dataclass(frozen=True)
class Offset:
    name: str
    argument: Variable


Part: TypeAlias = Variable | Polynomial | Offset | EffectTerm


def part_of(text: str) -> Part:
    """From a name or a call."""
    found = expression(text)
    if ":" in found.text:
        raise FormulaError(text.strip("`"), "a name cannot hold a colon here. Rename the column.")
    if found.function in _CALLS:
        return _CALLS[found.function](found)
    if found.function and found.function not in FUNCTIONS:
        raise unknown_function(found.function, (*_CALLS, *FUNCTIONS))
    return Variable.of(found)


def _whole(given: Expression | None, default: int, least: int, most: int) -> int:
    if given is None:
        return default
    if not isinstance(number := given.constant, int) or not least <= number <= most:
        raise FormulaError(given.text, f"give a whole number from {least} to {most} here.")
    return number


def _factor(call: Expression) -> Variable:
    if not (column := call.arguments("x")["x"].name):
        raise FormulaError(call.text, "factor takes the name of a column.")
    return Variable(f"factor({column})")


def _poly(call: Expression) -> Polynomial:
    given = call.arguments("x", "degree", required=2)
    degree = _whole(given["degree"], 1, 1, _HIGHEST_DEGREE)
    return Polynomial(call.text, Variable.of(given["x"]), degree)


def _scale(call: Expression) -> Polynomial:
    return Polynomial(call.text, Variable.of(call.arguments("x")["x"]), 1, "sd")


def _offset(call: Expression) -> Offset:
    return Offset(call.text, Variable.of(call.arguments("x")["x"]))


def _smooth(call: Expression) -> Smooth:
    given = call.arguments("x", "k", "by", "bs", "period")
    if (count := given.get("k")) and count.constant is None:
        raise FormulaError(call.text, "a smooth has one covariate. For space, use a surface.")
    kind, period = (given[n].constant if n in given else None for n in ("bs", "period"))
    if "bs" in given and kind not in _CYCLIC:
        raise FormulaError("bs", 'bs is "cc" for a cycle. For (1 | g) or a plain smooth, omit it.')
    if "period" in given and not (isinstance(period, int | float) and period > 0):
        raise FormulaError("period", "the period is a positive number.")
    by = given.get("by")
    return Smooth(
        Variable.of(given["x"]),
        _whole(count, USUAL_SPLINES, FEWEST_SPLINES, _MOST_COLUMNS),
        cyclic=bool(period) or _CYCLIC.get(str(kind), False),
        period=float(period) if period else None,
        by=(_factor(by) if by.function in _FACTORS else Variable.of(by)) if by else None,
    )


def _in_time(kind: type[InTime], call: Expression) -> InTime:
    given = call.arguments("x", "k", required=0)
    by = None if "x" not in given or given["x"].constant == 1 else Variable.of(given["x"])
    return kind(_whole(given.get("k"), USUAL_KNOTS, 3, _MOST_COLUMNS), by=by)


_FACTORS = ("factor", "as.factor")
_CALLS: dict[str, Callable[[Expression], Part]] = {
    **dict.fromkeys(_FACTORS, _factor),
    "poly": _poly,
    "scale": _scale,
    "offset": _offset,
    "s": _smooth,
    "rw": partial(_in_time, RandomWalk),
    "ar1": partial(_in_time, Autoregression),
}
