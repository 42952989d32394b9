"""The posterior on the solvers, with the effects split off by their Schur complement."""

from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from parsinv.backends.interface import Need, Traces
from parsinv.backends.iterative.conditional import Conditional, condition, quadratic_form
from parsinv.backends.iterative.drawn import drawn_traces
from parsinv.backends.iterative.lasting.gradient import joint_forms, lasting_forms
from parsinv.backends.iterative.lasting.state import LastingState
from parsinv.backends.iterative.probed import LARGE, probed_traces
from parsinv.backends.method import LEVERAGES, MOST_PROBES
from parsinv.base.arrays import Array
from parsinv.linalg.operators.spectral import ModalMatrix
from parsinv.linalg.selected.tally import SelectedInverse
from parsinv.linalg.solvers.system import Solver, System

if TYPE_CHECKING:
    from parsinv.backends.iterative.backend import IterativeLatent

_TIGHT, _LOOSE = 2e-3, 0.02
"""How far the solves for `forms` reduce their residuals. The forms err by the square of that."""

_LEVERAGE_PROBES = 2
"""At a usual leverage, their noise adds under a tenth to that of the squared residuals."""


def kept_conditional(kept: dict[str, Array]) -> Conditional | None:
    if "fields" not in kept:
        return None
    arrays = kept["fields"], kept["effects"], kept["covariance"], kept["misfit"]
    return Conditional(*arrays, int(kept["steps"]))


class IterativePosterior:
    """A `Posterior`. `system` is the field's block Q_uu, and `state` joins the lasting terms to it.

    Without a `tolerance`, the last solutions stand. `reach` is as for `Engine.posterior`.
    """

    log_ratio = None

    def __init__(
        self,
        latent: "IterativeLatent",
        tolerance: float | None,
        reach: float,
        weights: Array | None = None,
        final: bool = True,
    ) -> None:
        self.latent, self.weights, self._final = latent, weights, final
        self.problem, self.kept = latent.engine.problem, latent.backend.kept
        self.system, found = (
            latent.engine.posterior(latent.theta, reach),
            kept_conditional(self.kept),
        )
        if found is None or tolerance is not None:
            precision = latent.effects.precision
            found = condition(self.problem, self._solver, precision, tolerance or 0.0, found)
            self.kept |= vars(found)
        self.conditional = found

    @cached_property
    def state(self) -> LastingState | None:
        latent = self.latent
        return latent.engine.lasting(latent.theta, self.system, latent.prior, self._final)

    @property
    def _solver(self) -> Solver:
        return self.state.joint.coarse_corrected if self.state else self.system

    @property
    def _loadings(self) -> Array:
        """How the rest falls as each effect rises, as a flat stack."""
        return self.conditional.fields[1:].reshape(len(self.conditional.effects), -1)

    def given_effects(
        self, loads: Array, start: Array, tolerance: float, reduction: float
    ) -> Array:
        """The solution with the effects held at zero."""
        count, solver = len(self._loadings), self._solver
        solved = start[:, :-count].reshape(-1, *solver.matrix.shape).copy()
        solver.solve(loads[:, :-count].reshape(solved.shape), solved, tolerance, reduction)
        return np.pad(solved.reshape(len(loads), -1), ((0, 0), (0, count)))

    def _on_effects(self, loads: Array) -> Array:
        """What is left of a stack of loads on the effects once the rest is eliminated."""
        count = len(self._loadings)
        return loads[:, -count:] - self.problem.rows.team.sum(loads[:, :-count] @ self._loadings.T)

    def _from_effects(self, effects: Array) -> Array:
        return np.hstack([-effects @ self._loadings, effects])

    def solve(self, loads: Array, tolerance: float, reduction: float) -> Array:
        solved = self.given_effects(loads, np.zeros(loads.shape), tolerance, reduction)
        return solved + self._from_effects(self._on_effects(loads) @ self.conditional.covariance)

    def forms(self, x: Array, loads: Array) -> tuple[Array, Array]:
        latent, rows, loadings = self.latent, self.problem.rows, self.conditional.fields[1:]
        u, v, effects = latent.split(x[None])
        on_field = np.concatenate([d.apply(rows, u) for d in latent.operators])
        on_lasting, on_effects = v[:0], latent.effects.operators @ effects[0]
        before = [_form(latent.prior, on_field, _TIGHT)]
        reduced = [-rows.inner(on_field, self.problem.on_field(loadings))]
        if self.state and latent.lasting_root:
            on_lasting = np.array([d @ v[0] for d in self.state.prior.operators])
            white = latent.lasting_root.solve(on_lasting.T)
            before.append(white.T @ white)
            reduced.append(-on_lasting @ self.state.problem.coupling.lasting(loadings).T)

        # Along a ridge the field's loads nearly cancel, so orthonormal combinations are solved for.
        values, vectors = np.linalg.eigh(before[0])
        sizes = np.sqrt(values.clip(1e-12 * values[-1] + 1e-300))
        on_field = np.tensordot((vectors / sizes).T, on_field, 1)
        given = self._forms_given_effects(on_field, on_lasting, loads[:, : -effects.shape[1]])
        back = block_diag(vectors * sizes, np.eye(len(on_lasting) + len(loads)))
        back = np.insert(back, [len(back) - len(loads)] * len(on_effects), 0, axis=0)

        left = np.vstack([*reduced, on_effects, self._on_effects(loads)])
        after = back @ given @ back.T + left @ self.conditional.covariance @ left.T
        return block_diag(*before, latent.effects.forms(on_effects)), after

    def _forms_given_effects(self, on_field: Array, on_lasting: Array, on_both: Array) -> Array:
        """The Gram matrix of three stacks of loads, in the covariance given the effects."""
        gaussian = self.weights is None
        reduction = _LOOSE if gaussian and self.problem.unknowns > LARGE else _TIGHT
        if self.state is None:
            loads = np.concatenate([on_field, on_both.reshape(-1, *on_field.shape[1:])])
            return _form(self.system, loads, reduction)
        coupling = self.state.problem.coupling
        loads = coupling.without_lasting(on_field)
        if gaussian:  # The coarse problem is near enough for these, and saves a solve each.
            return joint_forms(self.state, loads, on_lasting, reduction)
        loads = np.concatenate([loads, coupling.without_field(on_lasting), on_both])
        return joint_forms(self.state, loads, on_lasting[:0], reduction)

    def traces(self, need: Need, against: Array | None, on_sds: Array | None) -> Traces:
        """Only draws of the data also give each observation's variance. Probes are less noisy."""
        if against is None:
            return probed_traces(self, need, on_sds)
        return drawn_traces(self, need, against)

    def leverages(self) -> Array:
        """Hutchinson's estimate of the hat matrix's diagonal, from probes with random signs."""
        latent, seen = self.latent, self.latent.backend.observed
        roots = np.sqrt(self.system.matrix.precision * seen.batch.weights)
        count = int(np.clip(LARGE // self.problem.unknowns, _LEVERAGE_PROBES, MOST_PROBES))
        keys = ((latent.engine.method.seed, LEVERAGES, number) for number in range(count))
        probes = roots * np.sign([seen.noise(key) for key in keys])
        fitted = latent.signal(self.solve(latent.gather(probes), 0.0, _LOOSE))
        return np.mean(probes * fitted, axis=0)

    def placed(self, values: Array, first: int = 0, more: int = 0) -> Array:
        """Those of the operators from `first` on, among all and `more` further columns."""
        rest = len(self.problem.model.precisions) + more - first - values.shape[-1]
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(first, rest)])

    def of_effects(self) -> Traces:
        """The effects' own part of the traces, and what their spread adds to the rest."""
        latent, rows, covariance = self.latent, self.problem.rows, self.conditional.covariance
        loadings = self.conditional.fields[1:]
        on_field = self.problem.on_field(loadings)
        forms = [quadratic_form(rows, partial(d.apply, rows), on_field) for d in latent.operators]
        forms += lasting_forms(self.state, loadings) if self.state else []
        values = -np.tensordot([*forms, *latent.effects.operators], covariance, 2)
        values[len(forms) :] += latent.effects.traces
        roots = np.linalg.cholesky(covariance).T[: 0 if self.weights is None else None]
        squares = (latent.signal(self._from_effects(root[None]))[0] ** 2 for root in roots)
        return Traces(values, sum(squares, 0.0))

    def of_lasting_exactly(self) -> Traces:
        """What the lasting terms' spread takes from the traces, by a solve for each unknown."""
        assert self.state

        def part(columns: Array) -> Traces:
            columns = np.pad(columns, ((0, 0), (0, len(self._loadings))))
            squares = (
                0.0 if self.weights is None else (self.latent.signal(columns) ** 2).sum(axis=0)
            )
            return Traces(-self.latent.forms(columns, columns).sum(axis=0), squares)

        return reduce(Traces.plus, map(part, self.state.joint.columns()))

    def of_priors(self, more: int = 0) -> Traces:
        """tr(Σ₀ D) for the field and the lasting terms. The first operator is Q_u itself."""
        latent, model, draws = self.latent, self.problem.model, np.zeros((0, 0))
        if latent.backend.sampled_prior:
            inverse = latent.engine.invert(latent.prior, latent.operators)
            traces, draws = inverse.traces[1:], inverse.corrections[:, 1:]
        elif isinstance(modal := latent.prior.preconditioner, ModalMatrix):
            traces = np.array([modal.trace(d) for d in latent.operators[1:]])
        else:
            traces = latent.engine.sparse.prior_traces(model.share(model.field, latent.theta))[1:]
        values = np.r_[
            self.problem.unknowns, traces, latent.lasting.traces if latent.lasting else []
        ]
        return Traces(self.placed(values), 0.0, (self.placed(draws, 1, more),))

    def inverse(self) -> SelectedInverse:
        """Of Q_uu. It comes last, since its blocks need the memory of all else."""
        latent = self.latent
        vars(self).pop("state", None)
        vars(latent).pop("prior", None)
        found = latent.backend.inverse_at(latent.theta)
        found = found or latent.engine.invert(self.system, latent.operators)
        latent.backend.inverse = latent.theta, found
        return found


def _form(system: System, loads: Array, reduction: float) -> Array:
    """loadsᵀ Q⁻¹ loads."""
    rows, modal = system.matrix.rows, system.preconditioner
    if not system.matrix.precision and isinstance(modal, ModalMatrix):
        white = modal.whiten(loads)
        return rows.inner(white, white)
    solved = system.solved(loads, 0.0, reduction)
    fitted = rows.inner(solved, loads)
    return fitted + fitted.T - rows.inner(solved, system.matrix.apply(solved))
