"""The posterior of the unknowns: at a fixed θ, or with θ's uncertainty.

Under a family other than the Gaussian, the covariance is that at the latent mode. A skewed
likelihood puts the mean elsewhere, and a link turns that into a bias of every expected value. So
the mean is the one that maximises the expected log posterior under this covariance, the
variational correction of van Niekerk and Rue (2024). A mixture corrects the covariance too: each
value's weight is averaged over its linear predictor's spread.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parsinv.backends.factored.backend import Factored, FactoredLatent
from parsinv.backends.factored.sparse import SparseFactor
from parsinv.backends.interface import Backend, Latent, Need
from parsinv.backends.iterative.backend import Iterative
from parsinv.backends.iterative.conditional import Start
from parsinv.backends.iterative.engine import Engine
from parsinv.backends.method import Factoring, Method
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.base.progress import Progress
from parsinv.inference.integration import Quadrature, principal_axes
from parsinv.inference.mode import latent_mean, latent_mode, weights_at
from parsinv.linalg.parallel import Team
from parsinv.linalg.selected.tally import SelectedInverse
from parsinv.posterior.marginals import Marginals
from parsinv.posterior.prediction import Draw, Posterior
from parsinv.posterior.widening import Widening

_MOVE_TOLERANCE, _MOVE_REDUCTION = 0.01, 0.01
"""Of the mean's move with θ: in posterior sds, and as a share of the move."""

_POINT_TOLERANCE = 1e-3
"""Of the latent mode at a point of a mixture, in sd."""

_ROUGH_MEAN = 0.1
"""Likewise, of a mean that serves only to weigh the values."""


def posterior_at(
    source: Source,
    team: Team,
    method: Method,
    theta: Array,
    inverse: SelectedInverse | None = None,
    start: Start | None = None,
    covariance: Array | None = None,
) -> tuple[Marginals, dict[str, int]]:
    """On each rank's steps, with RBMC's schedule if it was used. The optimiser may have left
    an `inverse` and a `start` at this θ. θ's `covariance` enters to first order, by the mean.
    """
    if (way := method.plan.posterior) != "iterative":
        alone = Factored(source, Team(), way, final=True)
        quick = Factored(source, Team(), "dense") if method.plan.factoring == "dense" else None
        found = team.once(lambda: _marginals(alone, theta, covariance, quick=quick))
        return found.on_steps(source.rows(team).own), {}
    backend = Iterative(source, team, method)
    backend.inverse, backend.warm = (theta, inverse) if inverse else None, start
    found = _marginals(backend, theta, covariance)
    return found, {} if method.plan.inversion == "exact" else backend.engine.schedule.summary()


def mixture(
    source: Source, team: Team, way: Factoring, theta: Array, rule: Quadrature
) -> Marginals:
    """The moments of the mixture over the rule's points. Its `mode` is that at the mode `theta`."""

    def pooled() -> Marginals:
        backend = Factored(source, Team(), way, final=True)
        widening = Widening(source.mesh, source.sites, source.rows(Team()))
        found = centre = _marginals(backend, theta)
        backend.mode_tolerance = _POINT_TOLERANCE
        progress = Progress("posteriors over θ", len(rule.weights))
        for point, share in zip(rule.points, rule.weights / rule.weights.cumsum(), strict=True):
            here = _marginals(backend, point, averaged=True)
            found = here if found is centre else widening.mixed(found, here, share)
            progress.advance()
        return replace(found, mode=centre.mode)

    return team.once(pooled).on_steps(source.rows(team).own)


def draws_at(backend: Factored, theta: Array, white: Array) -> Draw:
    """A stack of draws at this θ, from a stack of `white` noise."""
    latent, model = backend.at(theta), backend.source.model
    if model.gaussian:
        factor = latent.linearise(latent.noise, 0.0).factor
        mean = factor.fit(latent.responses.value[None])[0]
    else:
        mean, weights = _mode(backend, latent, theta, _POINT_TOLERANCE, averaged=True)
        factor, own = latent.linearise(weights, 0.0).factor, model.share(model.likelihood, theta)
        if not model.likelihood.link.identity:
            mean = latent_mean(latent, own, mean, factor.variances(), _POINT_TOLERANCE)
    assert isinstance(factor, SparseFactor)
    return _as_draws(backend, latent, mean + factor.deviations(white))


def deviations_at(
    backend: Factored, theta: Array, covariance: Array
) -> Callable[[list[np.random.Generator]], Draw]:
    """What draws about the mean of `posterior_at`, once for each generator, from one factor."""
    latent, model = backend.at(theta), backend.source.model
    weights = latent.noise if model.gaussian else _mode(backend, latent, theta, _POINT_TOLERANCE)[1]
    size = len(backend.start())
    axes = principal_axes(covariance)
    moves = _moves(backend, latent, theta, axes) if len(axes) else np.zeros((0, size))
    factor = latent.linearise(weights, 0.0).factor
    assert isinstance(factor, SparseFactor)

    def deviations(generators: list[np.random.Generator]) -> Draw:
        white = np.array([rng.standard_normal(size + len(moves)) for rng in generators])
        found = factor.deviations(white[:, :size]) + white[:, size:] @ moves
        return _as_draws(backend, latent, found)

    return deviations


def signal_at(backend: Factored, theta: Array) -> Array:
    """The mean and the sd of each Gaussian value's linear predictor, at this θ."""
    latent = backend.at(theta)
    factor = latent.linearise(latent.noise, 0.0).factor
    mean = latent.signal(factor.fit(latent.responses.value[None]))[0]
    return np.array([mean, np.sqrt(factor.variances().clip(0))])


def _as_draws(backend: Backend, latent: Latent, x: Array) -> Draw:
    u, v, effects = latent.split(x)
    return Draw(u, v, effects @ backend.source.regression.basis.T)


def _mode(
    backend: Backend, latent: Latent, theta: Array, tolerance: float, averaged: bool = False
) -> tuple[Array, Array]:
    """The latent mode under a family, and the observations' weights: there, or `averaged`."""
    model, seen = backend.source.model, latent.responses
    own, start = model.share(model.likelihood, theta), backend.kept.get("mode", backend.start())
    mode = latent_mode(latent, seen, own, start, tolerance)
    backend.kept.setdefault("mode", mode)
    weights = weights_at(seen, own, latent.signal(mode[None])[0])
    if averaged and not model.likelihood.link.identity:
        assert isinstance(latent, FactoredLatent)
        variances = latent.linearise(weights, 0.0).factor.variances()
        mean = latent_mean(latent, own, mode, variances, _ROUGH_MEAN)
        weights = weights_at(seen.blurred(variances), own, latent.signal(mean[None])[0])
    return mode, weights


def _marginals(
    backend: Backend,
    theta: Array,
    covariance: Array | None = None,
    averaged: bool = False,
    quick: Backend | None = None,
) -> Marginals:
    """A `quick` back end, which has no marginals, takes the Newton steps."""
    source, tolerance = backend.source, backend.mode_tolerance
    model, own = source.model, source.model.share(source.model.likelihood, theta)
    latent = final = backend.at(theta)
    if model.gaussian:
        found = final.marginals(None, None)[0]
    else:
        backend, latent = (quick, quick.at(theta)) if quick else (backend, final)
        mode, weights = _mode(backend, latent, theta, tolerance, averaged)
        seen, mean, eta = latent.responses, mode, latent.signal(mode[None])[0]
        values = eta + seen.derivatives(own, eta).slope / weights
        found, variances = final.marginals(weights, values)
        if not model.likelihood.link.identity:
            mean = latent_mean(latent, own, mode, variances(), tolerance)
        found = found.moved(*map(Draw, *_as_draws(backend, latent, np.array([mean, mode]))))
    if covariance is None or not covariance.any():
        return found
    moves = _as_draws(backend, latent, _moves(backend, latent, theta, principal_axes(covariance)))
    return Widening(source.mesh, source.sites, source.rows(backend.team)).widened(found, moves)


def _moves(backend: Backend, latent: Latent, theta: Array, steps: Array) -> Array:
    """How the latent mode moves with each of the `steps` of θ: Σ times the change of the
    gradient there. τ scales the data's pull, which at the mode equals the prior's.
    """
    model = backend.source.model
    by_operator = steps @ (np.outer(model.noise_slopes, model.precisions) - model.derivatives)
    if model.gaussian:
        found = latent.least_squares(Need(_MOVE_TOLERANCE))
        posterior, loads = found.posterior, by_operator @ latent.images(found.x)
    else:
        (mode, weights), own = _mode(backend, latent, theta, _MOVE_TOLERANCE), model.likelihood
        by_slope = latent.responses.by_theta(model.share(own, theta), latent.signal(mode[None])[0])[
            1
        ]
        loads = by_operator @ latent.images(mode) + latent.gather(
            steps[:, model.places(own)] @ by_slope
        )
        posterior = latent.linearise(weights, _MOVE_TOLERANCE)
    return posterior.solve(loads, _MOVE_TOLERANCE, _MOVE_REDUCTION)


def engine_at(source: Source, team: Team, method: Method, theta: Array, mode: Posterior) -> Engine:
    """One whose precision is the posterior's, at the latent `mode` of a stored fit."""
    backend, model = Iterative(source, team, method), source.model
    if not model.gaussian:
        latent, v = backend.at(theta), mode.lasting.mean if mode.lasting else np.zeros(0)
        effects = np.linalg.solve(source.regression.basis, mode.effect_mean)
        x = latent.join(mode.moments(latent.rows.own).mean[None], v[None], effects[None])
        own = model.share(model.likelihood, theta)
        weights = weights_at(latent.responses, own, latent.signal(x)[0])
        backend.engine.reweigh(backend.observed.weighed(weights), afresh=True)
    return backend.engine
