"""The curves of a fit: each smooth along its covariate, and each effect that changes in time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.design.factors import indicators, source_of
from parsinv.errors import InputError
from parsinv.model.terms.smooth import Smooth
from parsinv.model.terms.walk import InTime
from parsinv.results.fitted import Fitted

_POINTS = 200
"""Twenty for each of a smooth's usual splines."""


def curved_terms(fit: Fitted) -> list[Smooth | InTime]:
    return [t for t in fit.hyperparameters.model.effect_terms if isinstance(t, Smooth | InTime)]


def term_called(fit: Fitted, name: str) -> Smooth | InTime:
    """By the term's name, or else by a covariate that only one term is about."""
    terms, name = curved_terms(fit), name.replace(" ", "")
    for found in (
        [t for t in terms if t.name.replace(" ", "") == name],
        [
            t
            for t in terms
            if isinstance(t, Smooth) and name in (t.argument.name, *t.argument.reads)
        ],
        [t for t in terms if t.by and name == t.by.name],
    ):
        if len(found) == 1:
            return found[0]
    known = ", ".join(term.name for term in terms)
    advice = f"Name one of {known}." if terms else "Add one to model.formula, as in s(depth)."
    raise InputError(f"smooth: the fit has no single smooth of {name!r}. {advice}")


def curve(
    fit: Fitted, term: Smooth | InTime, values: Sequence[float] | None = None
) -> pd.DataFrame:
    """At these values of its argument, or else across the data's. On the link's scale."""
    basis = fit.projected.effects.transforms.bases[term.name]
    at = basis.knots[1:-1] if isinstance(term, InTime) else np.linspace(*basis.ends, _POINTS)
    if values is not None:
        if isinstance(term, InTime):
            raise InputError(f"smooth: {term.name} is given at its own knots. Leave out at.")
        at = np.array(values, float, ndmin=1)
        if not term.cyclic and (at != at.clip(*basis.ends)).any():
            log.warning("%s goes on as a straight line beyond %g to %g.", term.name, *basis.ends)
    with fit.opened() as posterior:
        mean, covariance = posterior.effect_mean, posterior.effect_covariance
    axis = (
        {"time": fit.data.clock.from_model(at)}
        if isinstance(term, InTime)
        else {basis.argument: at}
    )
    parts = []
    for level, multipliers in _levels(fit, term):
        rows = _rows(fit, term, at, multipliers)
        sd = np.sqrt(np.einsum("re,re->r", rows @ covariance, rows))
        parts.append(pd.DataFrame(axis | level | {"mean": rows @ mean, "sd": sd}))
    return pd.concat(parts, ignore_index=True)


def _levels(fit: Fitted, term: Smooth | InTime) -> Iterator[tuple[dict[str, str], list[set[str]]]]:
    """Each curve's label, and what multiplies the effects that belong to it."""
    by = term.by.name if term.by else None
    if by not in fit.data.factors:
        yield {}, [{by} if by else set()]
        return
    factor = fit.data.factors[by]
    for level, indicator in zip(factor.levels, indicators(by, factor), strict=True):
        yield {source_of(by): level}, [set(), {indicator}]


def _rows(fit: Fitted, term: Smooth | InTime, at: Array, multipliers: list[set[str]]) -> Array:
    """(value, effect). A level's curve includes a smooth that all levels share, and a coefficient
    its fixed part.
    """
    effects, transforms = fit.projected.effects, fit.projected.effects.transforms
    names, values = [term.name], dict[str, Array]()
    for other in curved_terms(fit):
        if isinstance(other, Smooth) and other.argument == term.argument:
            names += [other.name, *[other.line.name] * (not other.cyclic)]
    for name in names:
        values |= zip(transforms.labels(name), transforms.bases[name](at).T, strict=True)
    rows, coefficient = np.zeros((len(at), len(effects.names))), set() not in multipliers
    for j, factors in enumerate(map(set, effects.products)):
        own = factors & values.keys()
        if factors - own in multipliers and (len(own) == 1 or (coefficient and not own)):
            rows[:, j] = (values[own.pop()] if own else 1.0) / effects.scale[j]
    return rows
