"""The verdict's checks on whether the family suits the values. They judge a sample."""

from collections.abc import Iterator

import numpy as np

from parsinv.artifacts import projection
from parsinv.base.arrays import Array
from parsinv.model.likelihoods.gamma import Gamma
from parsinv.model.likelihoods.lognormal import Lognormal
from parsinv.results.checks.residuals import Residuals, quantile_residuals
from parsinv.results.errors.leave_one_out import LeftOut
from parsinv.results.errors.table import quantile_residual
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

_SPREAD_ROWS, _SPREAD_CLEARLY = 10_000, 2.7
"""Standard errors that 1 in 30 surveys drawn from the model exceeds, and the wrens' counts do."""

_SKEW_SLACK = 0.3
"""The logarithm of a gamma with the shape 12 has this skew. A lognormal overstates it by 0.1%."""

_FOR_ZEROS = {
    "poisson": "model.family negative_binomial",
    "negative_binomial": "model.family tweedie or delta_gamma",
    "tweedie": "model.family delta_gamma",
    "censored": "a higher model.detection_limit, or model.family tweedie",
    "binomial": "two fits: model.family binomial for whether they are above zero, and for the rest",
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
    elif isinstance(family, Gamma | Lognormal):
        yield from _skew(family.name, quantile_residuals(fit, _ROWS))
    elif family.atom:
        found = quantile_residuals(fit, _ROWS)
        if family.sized_by != "trials" or found.predictive.size.max() > 1:
            yield from _overdispersion(family.name, fit)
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
            f"{'gamma' if values.min() > 0 else 'censored'}."
        )


def _overdispersion(name: str, fit: Fitted) -> Iterator[str]:
    """The other families estimate their dispersion. The field takes up much of an excess, so each
    value is left out, and counts by how sharply it is predicted: large counts show the most.
    """
    if name not in _FOR_SPREAD:
        return
    with projection.reader(fit.folder) as read:
        found = LeftOut.of(fit, -(-int(read.starts[-1]) // _SPREAD_ROWS))
    rng, y = np.random.default_rng([fit.study.inference.seed, 2]), found.rows.value
    z = np.concatenate([quantile_residual(one, y[at], rng) for at, one in found.predictives(fit)])
    weights = found.leverage / found.sd**2
    variance = np.average(z**2, weights=weights)
    error = np.sqrt(2 * np.sum(weights**2)) / weights.sum()
    if variance > 1 + max(_VARIANCE_SLACK, _SPREAD_CLEARLY * error):
        yield (
            f"The values are overdispersed: their quantile residuals have the variance "
            f"{variance:.2f}, where the family {name} gives 1. So the intervals are too narrow, "
            f"and the field takes up noise. Try {_FOR_SPREAD[name]}."
        )


def _skew(name: str, found: Residuals) -> Iterator[str]:
    """A lognormal takes its mean from the logarithms, so it is wrong if those are skewed. A gamma's
    mean is right whatever the values' shape, but not its interval (Thorson et al. 2021).
    """
    z = found.of_amounts
    skew = np.mean((z - z.mean()) ** 3) / z.std() ** 3
    if abs(skew) < max(_SKEW_SLACK, _CLEARLY * np.sqrt(6 / len(z))):
        return
    seen = f"the quantile residuals have the skew {skew:.2f}, where the family {name} gives 0"
    if isinstance(found.predictive.family, Lognormal):
        other, side = name.replace("lognormal", "gamma"), "high" if skew < 0 else "low"
        yield f"Means and totals may be too {side}: {seen}. Compare with model.family {other}."
    elif skew > 0:
        other = name.replace("gamma", "lognormal")
        yield f"Intervals may be too narrow: {seen}. Try the longer tail of model.family {other}."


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
