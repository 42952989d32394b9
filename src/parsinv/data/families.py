"""Which values a family can take, and which family would suit the others."""

from collections.abc import Iterator

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import describe
from parsinv.data.observations import Observations
from parsinv.errors import InputError
from parsinv.model.likelihoods import LIKELIHOODS

Fault = tuple[Array, str, str]
"""A mask of the rows, what is wrong with each, and the fix."""


def value_faults(family: str, value: Array, size: Array | None) -> Iterator[Fault]:
    """The ways in which finite values do not fit. `size` is the exposure or the trials."""
    likelihood, known = LIKELIHOODS[family], np.isfinite(value)
    if likelihood.link.identity:
        return
    yield (
        known & (value < 0),
        f"is negative, which no {'count' if likelihood.whole else 'amount'} of {family} can be",
        "If it stands for a missing value, list it in data.missing. Values of either sign need "
        "model.family gaussian or student.",
    )
    if likelihood.whole:
        fix = f"Amounts need model.family {'tweedie' if (value == 0).any() else 'gamma'}."
        if family == "binomial" and not (value > 1).any():
            fix = "For a share, give the successes, and their trials as data.columns.trials."
        elif family != "binomial":
            fix += " For a rate, give the count, and its effort as data.columns.exposure."
        yield known & (value != np.rint(value)), f"is not a whole number, as {family} needs", fix
    if not likelihood.atom:
        whole = (value == np.rint(value))[known].all()
        yield (
            value == 0,
            f"is zero, and {family} has only positive values",
            f"Amounts with zeros need model.family delta_{family} or tweedie"
            + (", and counts negative_binomial." if whole else "."),
        )
    if likelihood.sized_by == "trials":
        counts = "Counts without a limit need model.family poisson or negative_binomial."
        if size is None:
            yield (
                known & (value > 1),
                "is more than 1, and binomial has one trial by default",
                f"Name the trials in data.columns.trials. {counts}",
            )
        else:
            yield known & (value > size), "is more successes than trials", f"Correct it. {counts}"


def size_faults(family: str, size: Array) -> Iterator[Fault]:
    """The same for the exposures or trials."""
    role = LIKELIHOODS[family].sized_by
    logged = role == "exposure" and bool((size < 0).any())
    yield (
        size <= 0,
        f"is not positive, as data.columns.{role} must be",
        "Correct it, or empty the cell to drop the row."
        + " Give the effort itself, not its logarithm." * logged,
    )
    if role == "trials":
        yield (
            np.isfinite(size) & (size != np.rint(size)),
            "is not a whole number of trials",
            "An effort such as an area is data.columns.exposure, with model.family poisson or "
            "negative_binomial.",
        )


def worded(fault: Fault) -> str:
    """What follows the first such value in a message."""
    wrong, problem, fix = fault
    return f"{problem}{f' ({wrong.sum():,} such values)' * bool(wrong.sum() > 1)}. {fix}"


def check_limit(data: Observations, detection_limit: float | None) -> None:
    """A value such as `<0.5` is only known to be below the model's limit if that is no smaller."""
    if data.detection_limit > (detection_limit or 0):
        raise InputError(
            f"{data.label} has values written as <{data.detection_limit:g}, which may lie above "
            f"the model's limit. Set model.detection_limit to {data.detection_limit:.12g}."
        )


def check_outcomes(data: Observations, family: str, size_column: str | None) -> None:
    """Refuses values that do not fit the family, whatever their source, or that never differ."""
    likelihood = LIKELIHOODS[family]
    if likelihood.link.identity:
        return
    size, known = data.column(size_column) if size_column else None, np.isfinite(data.value)
    for fault in value_faults(family, data.value, size):
        if fault[0].any():
            row = int(np.argmax(fault[0]))
            site, time = data.sites.ids[data.site_index[row]], data.times[data.time_index[row]]
            place = f"{data.label} at site {site}, {describe(time)}"
            raise InputError(f"{place}: {data.value[row]:g} {worded(fault)}")
    full = data.value == (1 if size is None else size)
    if likelihood.hurdle and data.value[known].all():
        raise InputError(
            f"{data.label}: none of the {known.sum():,} values is zero, so there is no presence to "
            f"fit. Set model.family to {family.removeprefix('delta_')}."
        )
    if not data.value[known].any():
        outcome = "are zero"
    elif likelihood.sized_by == "trials" and full[known].all():
        outcome = "have only successes"
    else:
        return
    raise InputError(
        f"{data.label}: all {known.sum():,} values {outcome}, so no place or time differs from "
        "another and there is nothing to fit. Check data.columns.value and data.where."
    )
