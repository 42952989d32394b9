"""The posterior of the field and the fixed effects at a fixed θ."""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.inference.conditional import condition
from parsinv.inference.engine import Engine
from parsinv.inference.regression import Regression
from parsinv.linalg.selected.tally import SelectedInverse, relative_error

_TOLERANCE = 1e-8
"""The solver's error in the mean, in posterior sd for each unknown."""

_SMALL = 100_000
"""Up to this many unknowns, the tighter tolerance of the exact method costs next to nothing."""


@dataclass(frozen=True)
class Marginals:
    """On a rank's time steps: u = mean - Σ_j loading[j] (β_j - effect_mean[j]) + e.

    e is independent of β, and `inverse` holds entries of its covariance.
    `worst_error` is the largest relative standard error of e's sd near the sites, on any rank.
    """

    mean: Array
    sd: Array
    sd_error: Array
    loading: Array
    inverse: SelectedInverse
    effect_mean: Array
    effect_covariance: Array
    worst_error: float


def marginals(
    engine: Engine, regression: Regression, theta: Array, inverse: SelectedInverse | None = None
) -> Marginals:
    """`inverse` is the selected inverse at θ, if the optimiser has left one."""
    problem, system = engine.problem, engine.posterior(theta)
    inverse = inverse or engine.invert(system, [])
    tight = engine.method.exact or problem.unknowns <= _SMALL
    tolerance = _TOLERANCE * (1e-3 if tight else 1) * np.sqrt(problem.unknowns)
    conditional = condition(problem, system, tolerance)
    loading, basis = conditional.fields[1:], regression.basis
    variance = inverse.variance.copy()
    for column in np.linalg.cholesky(conditional.covariance).T:
        variance += np.tensordot(column, loading, 1) ** 2
    sd = np.sqrt(np.where(variance > 0, variance, np.nan))
    errors = relative_error(inverse.variance, inverse.error)[:, engine.method.focus]
    return Marginals(
        conditional.fields[0],
        sd,
        inverse.error / (2 * sd),
        np.tensordot(np.linalg.inv(basis).T, loading, 1),
        inverse,
        regression.effects + basis @ conditional.effects,
        basis @ conditional.covariance @ basis.T,
        max(problem.rows.team.collect(float(errors.max()))),
    )
