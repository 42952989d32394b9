"""The posterior of the field and the fixed effects at a fixed θ."""

from dataclasses import dataclass, replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.inference.conditional import Start, condition
from parsinv.inference.engine import Engine
from parsinv.inference.lasting.prediction import LastingPosterior
from parsinv.inference.lasting.variances import lasting_variances
from parsinv.inference.prediction import Draw
from parsinv.inference.regression import Regression
from parsinv.linalg.selected.tally import SelectedInverse, relative_error

_TOLERANCE = 1e-8
"""The solver's error in the mean, in posterior sd for each unknown."""

_LOOSER = 100
"""Large fits with lasting terms have many effects, each of which costs a solve."""

_SMALL = 100_000
"""Up to this many unknowns, the tighter tolerance of the exact method costs next to nothing."""


@dataclass(frozen=True)
class LastingMarginals:
    """`cross` is the covariance of e with v's own, by time step and slot. `probes` gave both."""

    posterior: LastingPosterior
    sd: Array
    cross: Array
    probes: int


@dataclass(frozen=True)
class Marginals:
    """On a rank's time steps: u = mean - Σ_j loading[j] (β_j - effect_mean[j]) + e.

    e is independent of β, and `inverse` holds entries of its covariance.
    `worst_error` is the largest relative standard error of e's sd near the sites, on any rank.
    A Laplace approximation also has its `mode`.
    """

    mean: Array
    sd: Array
    sd_error: Array
    loading: Array
    inverse: SelectedInverse
    effect_mean: Array
    effect_covariance: Array
    worst_error: float
    lasting: LastingMarginals | None
    mode: Draw | None = None

    def moved(self, mean: Draw, mode: Draw) -> "Marginals":
        lasting = self.lasting and replace(
            self.lasting, posterior=replace(self.lasting.posterior, mean=mean.lasting)
        )
        return replace(self, mean=mean.field, effect_mean=mean.effects, lasting=lasting, mode=mode)

    def on_steps(self, own: slice) -> "Marginals":
        """A rank's share of those on all steps."""
        inverse = replace(
            self.inverse,
            same=self.inverse.same[own],
            following=self.inverse.following[own],
            error=self.inverse.error[own],
        )
        return replace(
            self,
            mean=self.mean[own],
            sd=self.sd[own],
            sd_error=self.sd_error[own],
            loading=self.loading[:, own],
            inverse=inverse,
            lasting=self.lasting and replace(self.lasting, cross=self.lasting.cross[own]),
            mode=self.mode and self.mode._replace(field=self.mode.field[own]),
        )


def marginals(
    engine: Engine,
    regression: Regression,
    theta: Array,
    inverse: SelectedInverse | None = None,
    start: Start | None = None,
) -> Marginals:
    """`inverse` is the selected inverse at θ, and `start` the mean, if the optimiser left them."""
    inverse = inverse or engine.invert(engine.posterior(theta), [])
    problem, system = engine.problem, engine.posterior(theta)
    tight = engine.method.strict or problem.unknowns <= _SMALL
    tolerance = _TOLERANCE * (1e-3 if tight else 1) * np.sqrt(problem.unknowns)
    tolerance *= _LOOSER if problem.lasting and not tight else 1
    state = engine.lasting(theta, system, engine.prior(theta)) if problem.lasting else None
    whole = state.joint.whole if state else system
    conditional = condition(problem, whole, tolerance, start.joined(problem) if start else None)
    fields, basis = problem.on_field(conditional.fields), regression.basis
    roots, to_effects = np.linalg.cholesky(conditional.covariance).T, np.linalg.inv(basis).T
    lasting, worst = None, 0.0
    if state:
        found = lasting_variances(state, engine.method, inverse)
        owed, v = found.owed, state.problem.coupling.lasting(conditional.fields)
        inverse = replace(
            inverse,
            same=np.add(owed.same, inverse.same, out=owed.same),
            following=np.add(owed.following, inverse.following, out=owed.following),
            error=np.hypot(inverse.error, found.error),
        )
        own = LastingPosterior(state.problem.unknowns, v[0], to_effects @ v[1:], owed.lasting)
        sd = _sd(owed.lasting.diagonal(), roots, v[1:])
        lasting, worst = LastingMarginals(own, sd, owed.cross, found.probes), found.site_error
    del state, system, whole
    sd = _sd(inverse.variance, roots, fields[1:])
    errors = relative_error(inverse.variance, inverse.error)[:, engine.method.focus]
    return Marginals(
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


def _sd(given: Array, roots: Array, loading: Array) -> Array:
    """From the variance given the effects, whose own covariance is rootsᵀ roots."""
    variance = given.copy()
    for root in roots:
        variance += np.tensordot(root, loading, 1) ** 2
    return np.sqrt(np.where(variance > 0, variance, np.nan))
