"""The verdict's checks on whether the family suits the values. They judge a sample."""

from collections.abc import Iterator

import numpy as np

from parsinv.base.arrays import Array
from parsinv.results.checks.residuals import Residuals, quantile_residuals
from parsinv.results.fitted import Fitted
from parsinv.results.samples import some_values
from parsinv.study.sources import Ghcn, Simulated

# The checks' time against their power: a variance's se is 0.6% with so many rows.
_ROWS, _CELLS = 50_000, 300_000
_CLEARLY = 3.0
"""In standard errors, beyond the slack."""

# Without a slack, a large sample would warn of misfits too small to matter.
_VARIANCE_SLACK, _ZERO_SLACK = 0.1, 0.02
# Shares of the values. Lower ones would also flag rounded readings near zero.
_ZEROS_OF_COUNTS, _LOW_OF_SKEWED_COUNTS, _ZEROS_OF_AMOUNTS = 0.05, 0.01, 0.1
# The approximation worsens with fewer trials and a vaguer logit: misses against false alarms.
_FEW_TRIALS, _VAGUE_LOGIT = 2, 0.85

# A sample that gives a share to 0.3%, and the share of intervals from which users will meet one.
_INTERVALS, _BELOW_ZERO = 2000, 0.02

_APART = "binomial for whether they are above zero, and {} for those that are"
_FOR_ZEROS = {
    "poisson": "model.family negative_binomial",
    "negative_binomial": f"model.family tweedie, or two fits: {_APART.format('gamma')}",
    "tweedie": f"two fits: model.family {_APART.format('gamma')}",
    "censored": "a higher model.detection_limit, or model.family tweedie",
    "binomial": f"two fits: model.family {_APART.format('binomial')}",
}
_FOR_SPREAD = {
    "poisson": "model.family negative_binomial",
    "binomial": "site in model.terms or, if successes are rare, model.family negative_binomial "
    "with the trials as data.columns.exposure",
}


def misfit(fit: Fitted) -> Iterator[str]:
    family = fit.family
    if family.link.identity:
        if getattr(fit.study.data, "transform", "none") == "none":
            values = some_values(fit, _CELLS)
            yield from list(_needs_a_link(family.name, values)) or _below_zero(fit, values)
    elif family.atom:
        found = quantile_residuals(fit, _ROWS)
        if family.sized_by != "trials" or found.predictive.size.max() > 1:
            yield from _overdispersion(family.name, found)
            yield from _zeros(family.name, found)
        if family.sized_by == "trials":
            yield from _approximation(found)


def _needs_a_link(name: str, values: Array) -> Iterator[str]:
    """Whole numbers that stay clear of zero, such as rounded readings, do well without one."""
    if not len(values) or values.min() < 0 or not np.ptp(values):
        return
    zeros, low = np.mean(values == 0), np.mean(values <= 1)
    whole = (values == np.rint(values)).all()
    skewed = np.mean((values - values.mean()) ** 3) > values.std() ** 3
    if whole and values.max() == 1:
        kind, other = "are all 0 or 1", "binomial"
    elif whole and (zeros >= _ZEROS_OF_COUNTS or (skewed and low >= _LOW_OF_SKEWED_COUNTS)):
        kind, other = f"look like counts, {low:.0%} of them 0 or 1", "negative_binomial or poisson"
    elif zeros >= _ZEROS_OF_AMOUNTS:
        kind, other = f"are amounts, {zeros:.0%} of them zero", "tweedie"
    else:
        return
    yield (
        f"The values {kind}, but the family {name} gives them all the same spread and lets "
        f"predictions fall below zero. Try model.family {other}."
    )


def _below_zero(fit: Fitted, values: Array) -> Iterator[str]:
    """Values that all stay above zero, though intervals often reach below it, cannot go there."""
    if not len(values) or values.min() < 0 or isinstance(fit.study.data, Ghcn | Simulated):
        return
    found = quantile_residuals(fit, _INTERVALS).predictive
    lowest = found.mean - 2 * found.observation_sd
    expected = np.mean(found.observation_cdf(0.0)) * len(values)
    if (share := np.mean(lowest < 0)) > _BELOW_ZERO and expected > _CLEARLY:
        remedy = "log" if values.min() > 0 else "sqrt"
        yield (
            f"No value is below zero, but {share:.0%} of the 95% intervals for a new one reach "
            f"there. If the quantity cannot, set data.transform to {remedy}, or try model.family "
            f"{'gamma' if values.min() > 0 else 'tweedie'}."
        )


def _overdispersion(name: str, found: Residuals) -> Iterator[str]:
    """The other families estimate their dispersion."""
    variance, error = np.mean(found.value**2), np.sqrt(2 / len(found.value))
    if name in _FOR_SPREAD and variance > 1 + np.hypot(_VARIANCE_SLACK, _CLEARLY * error):
        yield (
            f"The values are overdispersed: their quantile residuals have the variance "
            f"{variance:.2f}, where the family {name} gives 1. So the intervals are too narrow, "
            f"and the field takes up noise. Try {_FOR_SPREAD[name]}."
        )


def _zeros(name: str, found: Residuals) -> Iterator[str]:
    """A fitted dispersion can match the zeros overall, but not where large values are expected."""
    chances = found.chance_of_zero
    least = np.argsort(chances)[: -(-len(chances) // 3)]
    for rows, which in ((slice(None), "the values"), (least, "the third with the largest means")):
        chance, seen = chances[rows], np.mean(found.rows.value[rows] == 0)
        expected, error = chance.mean(), np.sqrt(np.mean(chance * (1 - chance)) / len(chance))
        if seen > expected + _CLEARLY * error + max(_ZERO_SLACK, 2 / len(chance)):
            yield (
                f"There are too many zeros: {seen:.1%} of {which}, where the family {name} "
                f"expects {expected:.1%}. If some stand for missing values, remove those. "
                f"Otherwise try {_FOR_ZEROS[name]}."
            )
            return


def _approximation(found: Residuals) -> Iterator[str]:
    """The logit stays vague only if the field's sd is large and few values bear on each place."""
    sd = np.sqrt(np.mean(found.predictive.link_sd**2))
    if np.median(found.predictive.size) <= _FEW_TRIALS and sd > _VAGUE_LOGIT:
        yield (
            "The Laplace approximation is poor here: the values are binary, or nearly, and too "
            f"few for so variable a field, which leaves the logit an sd of {sd:.2g} at the sites. "
            "Expect too small an sd of the field, and too narrow intervals of the probabilities. "
            "If there are counts or amounts behind the presences, fit those with model.family "
            "negative_binomial or tweedie."
        )
