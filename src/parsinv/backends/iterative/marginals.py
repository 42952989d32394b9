"""The posterior of the field and the fixed effects at a fixed θ."""

from dataclasses import replace

import numpy as np

from parsinv.backends.iterative.conditional import Conditional, Start, condition
from parsinv.backends.iterative.engine import Engine
from parsinv.backends.iterative.lasting.variances import lasting_variances
from parsinv.base.arrays import Array
from parsinv.linalg.selected.tally import SelectedInverse, relative_error
from parsinv.posterior.lasting import LastingPosterior
from parsinv.posterior.marginals import LastingMarginals, Marginals

_TOLERANCE = 1e-8
"""The solver's error in the mean, in posterior sd for each unknown."""

_LOOSER = 100
"""Large fits with lasting terms have many effects, each of which costs a solve."""

_SMALL = 100_000
"""Up to this many unknowns, the tighter tolerance of the exact method costs next to nothing."""


def marginals(
    engine: Engine,
    theta: Array,
    inverse: SelectedInverse | None = None,
    start: Start | None = None,
) -> tuple[Marginals, Conditional]:
    """`inverse` is the selected inverse at θ, and `start` the mean, if the optimiser left them."""
    inverse = inverse or engine.invert(engine.posterior(theta), [])
    problem, system = engine.problem, engine.posterior(theta)
    tight = engine.method.plan.strict or problem.unknowns <= _SMALL
    tolerance = _TOLERANCE * (1e-3 if tight else 1) * np.sqrt(problem.unknowns)
    tolerance *= _LOOSER if problem.lasting and not tight else 1
    state = engine.lasting(theta, system, engine.prior(theta)) if problem.lasting else None
    whole = state.joint.whole if state else system
    regression, prior = problem.source.regression, problem.source.effect_prior(theta).precision
    conditional = condition(
        problem, whole, prior, tolerance, start.joined(problem) if start else None
    )
    fields, basis = problem.on_field(conditional.fields), regression.basis
    roots, to_effects = np.linalg.cholesky(conditional.covariance).T, np.linalg.inv(basis).T
    lasting, worst = None, 0.0
    if state:
        found = lasting_variances(state, engine.method, inverse)
        explained, v = found.explained, state.problem.coupling.lasting(conditional.fields)
        inverse = replace(
            inverse,
            same=np.add(explained.same, inverse.same, out=explained.same),
            following=np.add(explained.following, inverse.following, out=explained.following),
            error=np.hypot(inverse.error, found.error),
        )
        own = LastingPosterior(state.problem.unknowns, v[0], to_effects @ v[1:], explained.lasting)
        sd = _sd(explained.lasting.diagonal(), roots, v[1:])
        lasting, worst = LastingMarginals(own, sd, explained.cross, found.probes), found.site_error
    del state, system, whole
    sd = _sd(inverse.variance, roots, fields[1:])
    errors = relative_error(inverse.variance, inverse.error)[:, engine.method.focus]
    result = Marginals(
        fields[0],
        sd,
        inverse.error / (2 * sd),
        np.tensordot(to_effects, fields[1:], 1),
        inverse,
        regression.effects + basis @ conditional.effects,
        basis @ conditional.covariance @ basis.T,
        max(problem.rows.team.collect(max(worst, float(errors.max())))),
        lasting,
    )
    return result, conditional


def _sd(given: Array, roots: Array, loading: Array) -> Array:
    """From the variance given the effects, whose own covariance is rootsᵀ roots."""
    variance = given.copy()
    for root in roots:
        variance += np.tensordot(root, loading, 1) ** 2
    return np.sqrt(np.where(variance > 0, variance, np.nan))
