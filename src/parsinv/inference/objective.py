"""log π(θ | y) by the Laplace approximation, with its gradient and its average information.

With x the latent mode and D a derivative of the prior precision, the gradient has the terms
½ tr((Σ₀ - Σ) D) - ½ xᵀ D x. A family adds its own score, and what its weights add: they change
with its share of θ, and with the mode. The second costs one solve, whose load is each
observation's third derivative times the variance of its linear predictor.

The Gaussian family is the quadratic case. The approximation is exact, one Newton step finds the
mode, and there is no third derivative. Its own terms follow from those of the prior precision,
so it needs no single observation.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from parsinv.backends.interface import Backend, Latent, Need, Posterior, keep, recall
from parsinv.base.arrays import Array
from parsinv.errors import NumericalError
from parsinv.inference.mode import latent_mode, weights_at
from parsinv.model.model import Model


@dataclass(frozen=True)
class Point:
    """The gradient at θ, with what else was asked for.

    `information` approximates minus the Hessian. `steady` is the gradient without its sampled
    terms, and `noise` the covariance of its Monte Carlo error. `value` is log p(y, θ), where a
    factorisation gives it. `products` counts those with a precision in solves.
    """

    theta: Array
    gradient: Array
    steady: Array
    noise: Array
    information: Array | None = None
    value: float | None = None
    products: int = 0


class Objective:
    def __init__(self, backend: Backend) -> None:
        self.backend, self.model, self._priors = (
            backend,
            backend.source.model,
            backend.source.priors,
        )

    def evaluate(self, theta: Array, need: Need) -> Point:
        traffic = self.backend.team.traffic
        begun = traffic["products"]
        point = self.backend.on_ranks(partial(self._evaluate, theta), need)
        return replace(point, products=traffic["products"] - begun)

    def value(self, theta: Array) -> float:
        """log p(y, θ) alone, for a back end and a family that have it."""
        found = self.backend.on_ranks(
            lambda need: self._value(theta, self._mode(theta, need)), Need(0)
        )
        assert found is not None
        return found

    def _mode(self, theta: Array, need: Need) -> "_Quadratic | _Curved":
        backend, model, latent = self.backend, self.model, self.backend.at(theta)
        if model.gaussian:
            return _Quadratic(model, latent, theta, need)
        return _Curved(model, latent, theta, need, backend.kept.get("mode", backend.start()))

    def _value(self, theta: Array, mode: "_Quadratic | _Curved") -> float | None:
        if mode.posterior.log_ratio is None or not self.model.likelihood.concave:
            return None
        prior = float(self._priors.log_density(theta).sum())
        return mode.log_density() - mode.posterior.log_ratio / 2 + prior

    def _evaluate(self, theta: Array, need: Need) -> Point:
        backend, model, mode = self.backend, self.model, self._mode(theta, need)
        # τ's term is -½ τ Σ var(η), which is -½ tr((Σ₀ - Σ) Σ₀⁻¹).
        by_traces = (model.derivatives - np.outer(model.noise_slopes, model.precisions)).T / 2
        information = on_sds = None
        if backend.needs_information(need):
            information = self._information(theta, mode)
            values, vectors = np.linalg.eigh(information)
            on_sds = by_traces @ vectors / np.sqrt(abs(values))
        traces = mode.posterior.traces(need, mode.by_weight, on_sds)
        own, terms = model.places(model.likelihood), mode.terms(traces.variances)
        gradient = traces.values @ by_traces - model.derivatives @ terms.forms / 2
        gradient[own] += terms.score
        gradient += self._priors.gradient(theta)
        if not np.isfinite(gradient).all():
            raise NumericalError("the objective is not finite")

        if mode.by_weight is not None:
            backend.kept["mode"] = mode.x
            by_traces = np.vstack([by_traces, -np.eye(len(theta))[own] / 2])
        if information is not None:
            information = information.copy()
            information[np.ix_(own, own)] += terms.information
        sampled = [table @ by_traces for table in traces.draws if len(table) > 1]
        noise = sum((np.cov(t.T) / len(t) for t in sampled), np.zeros((len(theta),) * 2))
        steady = gradient - sum(t.mean(axis=0) for t in sampled)
        return Point(theta, gradient, steady, noise, information, self._value(theta, mode))

    def _information(self, theta: Array, mode: "_Quadratic | _Curved") -> Array:
        """½ w_iᵀ V⁻¹ w_j, and the priors' curvature. V is the covariance of the working values.

        With g = D x, a term's w is A Σ₀ g, and its entries are gᵀ (Σ₀ - Σ) g. The family's w is
        the move m of the working values, and its entries are mᵀ W m - lᵀ Σ l, with l = Aᵀ W m.
        """
        kept, reach, model = self.backend.kept, self.backend.information_reach, self.model
        if reach and (known := recall(kept, "informed", theta, reach)) is not None:
            return known
        before, after = mode.information_forms()
        own = np.eye(len(theta))[:, model.places(model.likelihood)]
        by_theta = np.hstack([model.derivatives, own])
        found = by_theta @ (before - after) @ by_theta.T
        if not np.isfinite(found).all():
            raise NumericalError("the objective is not finite")
        values, vectors = np.linalg.eigh((found + found.T) / 4)
        found = (vectors * abs(values)) @ vectors.T + np.diag(self._priors.curvature(theta))
        return keep(kept, "informed", theta, found) if reach else found


class _Terms(NamedTuple):
    """xᵀ D x with the mode's own move, the family's `score`, and its further `information`."""

    forms: Array
    score: Array | float
    information: Array | float = 0.0


class _Quadratic:
    """The latent mode under the Gaussian family."""

    by_weight = None

    def __init__(self, model: Model, latent: Latent, theta: Array, need: Need) -> None:
        self._found = found = latent.least_squares(need)
        self.x, self.posterior = found.x, found.posterior
        self._precisions, self._tau = model.precisions, model.noise_precision(theta)
        self._forms = latent.forms(self.x[None], self.x[None])[0]
        self._squares = found.deviance - self._precisions @ self._forms

    def log_density(self) -> float:
        found, each = self._found, np.log(self._tau / (2 * np.pi))
        return float(found.rows * each + found.log_weights - found.deviance) / 2

    def terms(self, variances: Array | float) -> _Terms:
        return _Terms(self._forms, (self._found.rows - self._squares) / 2)

    def information_forms(self) -> tuple[Array, Array]:
        """m is the residual, so at the mode l is the prior precision times x."""
        before, after = self.posterior.forms(self.x, np.zeros((0, len(self.x))))
        with_load = np.vstack([np.eye(len(after)), -self._precisions])
        return block_diag(before, self._squares), with_load @ after @ with_load.T


class _Curved:
    """The latent mode under any other family, sought from `start`.

    Where the log density is not concave, the weights are expected ones, and do not see that the
    mode fits small residuals better than large ones. That would pass for heavy tails. So the
    family's own gradient is then its score averaged over the linear predictors' mean variance, as
    in Fisher's identity, and belongs to no objective.
    """

    def __init__(
        self, model: Model, latent: Latent, theta: Array, need: Need, start: Array
    ) -> None:
        seen, own = latent.responses, model.share(model.likelihood, theta)
        self._latent, self._seen, self._own, self._tolerance = latent, seen, own, need.tolerance
        self.x = latent_mode(latent, seen, own, start, need.tolerance)
        self._eta = latent.signal(self.x[None])[0]
        self._weights = weights_at(seen, own, self._eta)
        self.posterior: Posterior = latent.linearise(self._weights, need.tolerance, final=True)
        self._by_value, self._by_slope, self.by_weight = seen.by_theta(own, self._eta)
        self._squares = seen.inner(self._by_slope / self._weights, self._by_slope)

    def log_density(self) -> float:
        seen, x = self._seen, self.x[None]
        fit = seen.total(seen.log_density(self._own, self._eta))
        return float(fit - self._latent.inner(x, self._latent.pull(self.x)[None])[0, 0] / 2)

    def terms(self, variances: Array | float) -> _Terms:
        latent, seen, x = self._latent, self._seen, self.x[None]
        skew, shift = seen.derivatives(self._own, self._eta).skew, np.zeros(x.shape)
        if seen.largest(skew):
            load = latent.gather((-skew * variances / 2)[None])
            shift = self.posterior.solve(load, self._tolerance, 1e-12)
        scores = self._by_value - self.by_weight * variances / 2
        if not seen.family.concave:
            variance = seen.total(np.asarray(variances)) / seen.total(np.ones(len(skew)))
            scores = seen.blurred(variance).by_theta(self._own, self._eta)[0]
        # What the scores show beyond a change of variance.
        values, vectors = np.linalg.eigh(seen.inner(scores, scores) - self._squares / 2)
        return _Terms(
            latent.forms(x, x + 2 * shift)[0],
            seen.total(scores + self._by_slope * latent.signal(shift)),
            (vectors * values.clip(0)) @ vectors.T,
        )

    def information_forms(self) -> tuple[Array, Array]:
        loads = np.zeros((0, len(self.x)))
        loads = -self._latent.gather(self._by_slope) if len(self._own) else loads
        before, after = self.posterior.forms(self.x, loads)
        return block_diag(before, self._squares), after
