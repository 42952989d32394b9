"""A formula's transforms, fitted to the data and checked on them."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import describe
from parsinv.data.design.covariates import (
    Circumstances,
    factor_column,
    spelled_out,
    with_transforms,
)
from parsinv.data.design.transforms import Transforms
from parsinv.data.observations import Observations
from parsinv.model.formula.bases import MODEL_TIME
from parsinv.model.formula.expressions import FormulaError
from parsinv.model.formula.formula import Formula
from parsinv.model.terms.smooth import Smooth


def fit_transforms(
    formula: Formula | None, data: Observations, used: Array, at: Circumstances, knots: Array
) -> Transforms:
    """On the rows `used`. `knots` are the time mesh's."""
    if formula is None:
        return Transforms()
    _check_numbers(formula, data, at)
    expressions = list(dict.fromkeys(one.name for one in formula.variables if one.inputs))
    data, at = with_transforms(data, at, Transforms(expressions))

    def on_rows(name: str) -> Array:
        return factor_column(name, data, at).on_rows(data.time_index, data.site_index)

    for text in expressions:
        if (wrong := np.isnan(on_rows(text)) & np.isfinite(data.value)).any():
            raise FormulaError(text, _not_finite(text, data, wrong))
    bases = {
        one.name: one.basis(*np.unique_counts(on_rows(one.argument.name)[used]), knots)
        for one in formula.expansions
    }
    return Transforms(expressions, bases, formula.offsets)


def _check_numbers(formula: Formula, data: Observations, at: Circumstances) -> None:
    slopes = [t.by for t in formula.terms if t.by and not isinstance(t, Smooth)]
    computed = [one for one in formula.variables if one.inputs or one.name in formula.offsets]
    arguments = [one.argument for one in formula.expansions]
    for name in (n for one in (*computed, *arguments, *slopes) for n in one.reads):
        if name in data.factors:
            raise FormulaError(name, f"{name} has levels, and this needs numbers.")
        if name != MODEL_TIME and len(spelled_out((name,), at.columns, "model.formula")) > 1:
            raise FormulaError(
                name,
                f"{name} is a sine and a cosine, and this needs one number. For a smooth cycle, "
                "give its length, as in s(time, period=365.25).",
            )


def _not_finite(text: str, data: Observations, wrong: Array) -> str:
    row = int(np.argmax(wrong))
    x, y = data.sites.coordinates[data.site_index[row]]
    when = "" if data.spatial else f" at the time {describe(data.times[data.time_index[row]])}"
    return (
        f"{text} is not a finite number for {wrong.sum():,} of the values, such as that at "
        f"({x:g}, {y:g}){when}. Change the formula, or leave them out with data.missing."
    )
