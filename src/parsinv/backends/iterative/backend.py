"""The iterative back end. Each solve starts from the last one, and random numbers are fixed."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from parsinv.backends.interface import LeastSquares, Need, recall
from parsinv.backends.iterative.conditional import Start
from parsinv.backends.iterative.engine import Engine
from parsinv.backends.iterative.marginals import marginals
from parsinv.backends.iterative.observed import Observed
from parsinv.backends.iterative.posterior import IterativePosterior, kept_conditional
from parsinv.backends.iterative.probed import LARGE
from parsinv.backends.iterative.problem import load_problem
from parsinv.backends.iterative.vectors import Vectors
from parsinv.backends.method import Method
from parsinv.backends.responses import Responses
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.errors import NumericalError
from parsinv.linalg.parallel import Team
from parsinv.linalg.selected.tally import SelectedInverse
from parsinv.linalg.solvers.system import System
from parsinv.posterior.marginals import Marginals
from parsinv.posterior.prediction import Moments

T = TypeVar("T")

_MODE_TOLERANCE = 1e-5
"""The error of the final latent mode, in posterior sd for each unknown."""

_NEARBY = 0.1
"""On a large field the information is rough anyway, and is kept while θ moves by less."""

_WEIGHED_REACH = 0.5
"""Weights that vary blunt the modes more than a θ that has moved by this much."""

_BUILT_AT = "modes_theta", "sweeps_theta"
"""The preconditioners' θ. A resumed search builds them there again, and so takes the same path."""


class Iterative:
    """A `Backend`. With `sampled_prior`, the prior's traces come from a selected inverse too.

    `inverse` is the last selected inverse with its θ, and `warm` a start for the final solves.
    """

    def __init__(
        self, source: Source, team: Team, method: Method, sampled_prior: bool = False
    ) -> None:
        self.source, self.team, self.plan = source, team, method.plan
        self.engine = Engine(load_problem(source, team), method)
        self.kept: dict[str, Array] = {}
        self.inverse: tuple[Array, SelectedInverse] | None = None
        self.warm: Start | None = None
        gaussian, unknowns = source.model.gaussian, self.engine.problem.unknowns
        exact_and_sparse = self.plan.inversion == "exact" and not self.plan.spectral
        self.sampled_prior = sampled_prior or exact_and_sparse
        self.information_reach = _NEARBY * (gaussian and unknowns > LARGE)
        self.mode_tolerance = (
            _MODE_TOLERANCE * np.sqrt(unknowns) * (1e-4 if self.plan.strict else 1)
        )

    @cached_property
    def observed(self) -> Observed:
        """The Gaussian family never asks for them, and so holds only their sums."""
        return Observed(self.source, self.team)

    def at(self, theta: Array) -> "IterativeLatent":
        if self.inverse_at(theta) is None:
            self.inverse = None
        return IterativeLatent(self, theta)

    def start(self) -> Array:
        return self.observed.start()

    def probes_decide(self, need: Need) -> bool:
        """Whether many probes take the place of a selected inverse."""
        reduced = self.plan.inversion == "reduced" and not self.plan.spectral
        return need.invert and reduced and self.source.model.gaussian and not self.sampled_prior

    def needs_information(self, need: Need) -> bool:
        return need.curvature or self.probes_decide(need)

    def on_ranks(self, work: Callable[[Need], T], need: Need) -> T:
        if not self.source.model.gaussian:  # The weights move even at one θ.
            self.inverse = None
        for name in _BUILT_AT:
            setattr(self.engine, name, self.kept.get(name))
        try:
            return work(need)
        except NumericalError:
            self.kept = {name: value for name, value in self.kept.items() if name == "mode"}
            raise
        finally:
            for name in _BUILT_AT:
                self.kept.pop(name, None)
                if (theta := getattr(self.engine, name)) is not None:
                    self.kept[name] = theta

    def inverse_at(self, theta: Array) -> SelectedInverse | None:
        """The last one, if it also holds at this θ."""
        last, own = self.inverse, self.source.model.on_field
        return last[1] if last and np.array_equal(last[0][own], theta[own]) else None

    def last_solutions(self) -> Start | None:
        """They can start the final solves, unless those have other weights."""
        found = kept_conditional(self.kept) if self.source.model.gaussian else None
        return Start.of(self.engine.problem, found) if found else None


class IterativeLatent:
    """A `Latent`. `operators` are the field's, and `lasting` and `effects` the other priors."""

    def __init__(self, backend: Iterative, theta: Array) -> None:
        self.backend, self.engine, self.theta = backend, backend.engine, theta
        self.rows, self.operators = (
            self.engine.problem.rows,
            self.engine.problem.field_operators(theta),
        )
        self.lasting, self.effects = (
            self.engine.lasting_prior(theta),
            backend.source.effect_prior(theta),
        )
        vectors = Vectors.of(backend.source, self.rows)
        self.split, self.join, self.inner = vectors.split, vectors.join, vectors.inner

    @cached_property
    def prior(self) -> System:
        """Q_u."""
        return self.engine.prior(self.theta)

    @cached_property
    def lasting_root(self) -> SuperLU | None:
        return splu(sp.csc_array(self.lasting.root)) if self.lasting else None

    @property
    def responses(self) -> Responses:
        return self.backend.observed.responses

    def signal(self, x: Array) -> Array:
        return self.backend.observed.signal(x)

    def gather(self, values: Array) -> Array:
        return self.backend.observed.gather(values)

    def pull(self, x: Array) -> Array:
        u, v, effects = self.split(x[None])
        v = v @ self.lasting.root @ self.lasting.root.T if self.lasting else v
        return self.join(self.prior.matrix.apply(u), v, effects @ self.effects.precision)[0]

    def images(self, x: Array) -> Array:
        (u, v, effects), lasting = self.split(x[None]), self.lasting
        none = 0 * u, 0 * v, 0 * effects
        on_field = [(d.apply(self.rows, u), *none[1:]) for d in self.operators]
        on_lasting = [(none[0], v @ d, none[2]) for d in (lasting.operators if lasting else ())]
        on_effects = [(*none[:2], effects @ d) for d in self.effects.operators]
        return np.vstack([self.join(*parts) for parts in (*on_field, *on_lasting, *on_effects)])

    def forms(self, left: Array, right: Array) -> Array:
        (u, v, effects), others, rows = self.split(left), self.split(right), self.rows
        on_field = [np.einsum("ctn,ctn->c", u, d.apply(rows, others[0])) for d in self.operators]
        lasting = self.lasting.operators if self.lasting else ()
        on_lasting = [np.sum(v * (others[1] @ d), axis=1) for d in lasting]
        on_effects = np.sum(effects * (others[2] @ self.effects.operators), axis=2)
        return np.array([*rows.team.sum(on_field), *on_lasting, *on_effects]).T

    def least_squares(self, need: Need) -> LeastSquares:
        problem, kept = self.engine.problem, self.backend.kept
        self.engine.sparse.traced = not self.backend.sampled_prior
        # Differences of probes need the same modes throughout; rough steps need only rough ones.
        reach = float(np.clip(need.tolerance, 0.1, 1.0)) if need.curvature else np.inf
        if need.batch and recall(kept, "unprobed_traces", self.theta) is not None:
            # Only the probes are new, and the modes of this very θ leave them the least noise.
            posterior = IterativePosterior(self, None, 1e-9)
        else:
            kept.pop("unprobed_traces", None)
            posterior = IterativePosterior(self, need.tolerance, reach)
        found = posterior.conditional
        effects = found.effects - problem.effect_mean
        deviance = found.misfit[0, 0] + effects @ self.effects.precision @ effects
        x = np.r_[found.fields[0].ravel(), effects]
        return LeastSquares(x, posterior, problem.count, deviance)

    def linearise(
        self, weights: Array, tolerance: float, final: bool = False
    ) -> IterativePosterior:
        self.engine.reweigh(self.backend.observed.weighed(weights).without_values())
        return IterativePosterior(self, tolerance, _WEIGHED_REACH, weights, final)

    def marginals(
        self, weights: Array | None, values: Array | None
    ) -> tuple[Marginals, Callable[[], Array]]:
        backend = self.backend
        if weights is not None:
            self.engine.reweigh(backend.observed.weighed(weights, values), afresh=True)
        known = backend.inverse_at(self.theta), backend.warm
        found, conditional = marginals(self.engine, self.theta, *known)
        if weights is None:  # Later solves overwrite these, and `found` holds a view of them.
            backend.kept |= vars(conditional)
            found = replace(found, mean=found.mean.copy())
        lasting, inverse = found.lasting, found.inverse
        cross, own = (lasting.cross, lasting.posterior) if lasting else (None, None)
        moments = Moments(found.mean, found.loading, inverse.same, inverse.following, cross)
        return found, lambda: backend.observed.variances(moments, found.effect_covariance, own)
