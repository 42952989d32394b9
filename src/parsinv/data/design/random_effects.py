"""The columns of the effect terms: a group's levels or a basis, times any covariate."""

from dataclasses import replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.design.covariates import Circumstances, Effects, spelled_out
from parsinv.data.design.effects import moments
from parsinv.data.design.factors import indicators, source_of
from parsinv.data.observations import Observations
from parsinv.errors import InputError
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.terms.effects import EffectTerm
from parsinv.model.terms.group import Group
from parsinv.study import Study


def with_terms(
    fixed: Effects, study: Study, data: Observations, used: Array, at: Circumstances
) -> tuple[Effects, Array]:
    """The effects with those of the terms, and the mean squares of the further columns on the rows
    `used`.
    """
    effects = fixed
    for number, term in enumerate(study.model.effect_terms):
        own = (
            _levels(term, study, data, used)
            if isinstance(term, Group)
            else fixed.transforms.labels(term.name)
        )
        names = [
            ":".join([name, *by]) for by in _multipliers(term, fixed, data, at) for name in own
        ]
        effects = replace(
            effects,
            names=[*effects.names, *names],
            centre=np.pad(effects.centre, (0, len(names))),
            scale=np.r_[effects.scale, np.ones(len(names))],
            owner=np.r_[effects.owner, np.full(len(names), number)],
            terms=effects.terms | {term.name: term.factor if isinstance(term, Group) else ""},
        )
    if not effects.terms:
        return effects, np.zeros(0)
    mean, sd = moments(effects.covariates(data, at)[effects.fixed :], data, used)
    squares = mean**2 + sd**2 * (1 - 1 / used.sum())
    for number, name in enumerate(effects.terms):
        if not squares[effects.owner[effects.fixed :] == number].any():
            raise InputError(f"model.formula: {name} is zero for all the data. Remove it.")
    return replace(effects, typical=np.r_[effects.typical, mean]), squares


def _multipliers(
    term: EffectTerm, fixed: Effects, data: Observations, at: Circumstances
) -> list[tuple[str, ...]]:
    if term.by is None:
        return [()]
    if (name := term.by.name) in data.factors:
        return [(level,) for level in indicators(name, data.factors[name])]
    return spelled_out((name,), [*at.columns, *fixed.transforms.sources], "model.formula")


def _levels(term: Group, study: Study, data: Observations, used: Array) -> list[str]:
    """Those that the rows `used` have."""
    labels = indicators(term.factor, data.factors[term.factor])
    counts = np.bincount(data.column(term.factor)[used].astype(int), minlength=len(labels))
    factors = [source_of(name) for name in study.covariates if name in data.factors]
    if counts.max() == 1 and LIKELIHOODS[study.model.family].link.identity:
        raise InputError(
            f"model.terms: no level of {term.column} has more than one value, so {term.name} "
            "cannot be told from the noise. Remove it."
        ).concerning(f"| {term.column}")
    if term.column in factors and not term.by:
        raise InputError(
            f"model.terms: {term.column} is also a factor in model.covariates, which leaves "
            f"nothing for {term.name}. Remove one."
        ).concerning(f"| {term.column}")
    return [labels[k] for k in np.flatnonzero(counts)]
