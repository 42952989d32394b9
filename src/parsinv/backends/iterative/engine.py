"""Builds the linear systems for a θ, and takes their selected inverses."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from parsinv.backends.iterative.lasting.state import LastingState
from parsinv.backends.iterative.problem import Problem
from parsinv.backends.iterative.sparse_mesh import SparseMesh
from parsinv.backends.method import (
    PIVOT_SHARE,
    POSTERIOR_SAMPLES,
    PRIOR_SAMPLES,
    SOLVER_SHARE,
    Method,
)
from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.errors import NumericalError
from parsinv.linalg.lasting.coarse import Coarse, TwoLevel
from parsinv.linalg.lasting.deviations import Joint
from parsinv.linalg.lasting.matrix import JointMatrix
from parsinv.linalg.operators.dissection import Dissection
from parsinv.linalg.operators.kronecker import KroneckerSum, SpaceTimeMatrix
from parsinv.linalg.operators.spectral import MANY_NODES, ModalMatrix, Modes
from parsinv.linalg.selected.chain import kept_levels
from parsinv.linalg.selected.exact import exact_inverse
from parsinv.linalg.selected.overlap import with_foreseen_overlap
from parsinv.linalg.selected.partition import Subdomain
from parsinv.linalg.selected.rbmc import OverlappingRbmc
from parsinv.linalg.selected.reduced import ReducedRbmc
from parsinv.linalg.selected.refinement import Schedule, refine
from parsinv.linalg.selected.single import rounding_for
from parsinv.linalg.selected.tally import SelectedInverse
from parsinv.linalg.solvers.frequency import FrequencyPreconditioner
from parsinv.linalg.solvers.krylov import SplitPreconditioner
from parsinv.linalg.solvers.slow import SecondLevel, WithSecondLevel, has_slow_gaps, knots_that_pay
from parsinv.linalg.solvers.steps import StepBlocks, StepPattern
from parsinv.linalg.solvers.sweeps import Sweeps, halo_for
from parsinv.linalg.solvers.system import System
from parsinv.model.terms.lasting import Prior

_SECOND_LEVEL_SHARE = 0.25
"""Of the memory budget: half of the dense blocks' share, which is idle during solves."""

_SWEPT_BATCHES = 3
"""A sweep takes 16 vectors at the cost of one, so batches grow into the blocks' idle memory."""

_SWEEPS_REACH = 0.05
"""The incomplete factor is kept while θ moves by less, which raises its condition by a tenth."""

_EVEN = 0.05
"""Weights whose logarithms have a smaller sd are as good as equal."""

_UNEVEN = 1.5
"""Rain's have 2.2 to 2.5: a dry region screens nothing, and patches left errors of 11% of an sd."""

_MOST_DRIFT = 0.1
"""Weights that have moved by this share cost more solver steps than a new preconditioner."""

_SHARED_NODES = 1500
"""Above this, the other ranks lend their cores to the eigendecomposition."""

_NAMES: dict[type, str] = {
    ModalMatrix: "the average day's modes",
    FrequencyPreconditioner: "the average day's frequencies",
    StepBlocks: "each step's own block",
    Sweeps: "an incomplete factor in time",
    WithSecondLevel: "a second level in time",
}


class Engine:
    """Remembers the preconditioners, each with its θ, and the schedule of the last inversion."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, self.method, self.schedule = problem, method, method.schedule
        self.modes_theta: Array | None = None
        self.sweeps_theta: Array | None = None
        self._modes: Modes | None = None
        self._sweeps: Sweeps | None = None
        self._dissections: tuple[Dissection, Dissection] | None = None
        self._coarse: tuple[Array, Coarse] | None = None
        self._lasting_prior: tuple[Array, Prior] | None = None
        self._reweighed, self._announced = False, ""
        self._steps: StepPattern | None = None
        self._slow: SecondLevel | None = None
        self._drift = 0.0
        self.sparse = SparseMesh(problem.field, problem.rows.team)

    def resume(self, schedule: dict[str, Any]) -> None:
        """From how far RBMC's overlaps and samples had grown, as `asdict` gives it."""
        subdomains = tuple(Subdomain(**subdomain) for subdomain in schedule["subdomains"])
        self.schedule = replace(self.schedule, subdomains=subdomains, samples=schedule["samples"])

    def reweigh(self, problem: Problem, afresh: bool = False) -> None:
        """Go on with other weights. Unless they start `afresh`, a slight change keeps the
        modes and the coarse problem, which are then good for preconditioning alone.
        """
        old, new = (p.data.values[len(p.data.values) // 2] for p in (self.problem, problem))
        moved, whole = problem.rows.team.sum([abs(new - old).sum(), abs(old).sum()])
        self._drift += moved / whole
        if self._drift > (0 if afresh else _MOST_DRIFT):
            self._coarse, self.modes_theta, self._drift = None, None, 0.0
        self.problem, self._reweighed = problem, True
        self._sweeps = self.sweeps_theta = None

    def _steps_serve(self, matrix: SpaceTimeMatrix) -> bool:
        """Whether the time steps' own blocks precondition better than the average day does."""
        if self.problem.unevenness < _EVEN:
            return False
        middle = matrix.prior.time[:, matrix.rows.total // 2]
        band = np.array([block.sum() for block in matrix.prior.space]) @ middle
        return bool(abs(band).sum() < 4 * np.exp(5 * self.problem.unevenness) * abs(band.sum()))

    def _matrix(self, theta: Array) -> SpaceTimeMatrix:
        problem = self.problem
        prior = problem.field_operators(theta)[0]
        return SpaceTimeMatrix(
            problem.rows, prior, problem.data, problem.model.noise_precision(theta)
        )

    def _system(self, matrix: SpaceTimeMatrix, preconditioner: SplitPreconditioner) -> System:
        return self.method.solver(matrix, preconditioner, SOLVER_SHARE * self.method.memory)

    def _sparse_system(self, matrix: SpaceTimeMatrix) -> System:
        return self._system(matrix, self.sparse.preconditioner(matrix))

    def _decompose(self, compute: Callable[[], Modes]) -> Modes:
        """On rank 0, since all ranks must agree on the eigenvectors' signs."""
        team, fine = self.problem.rows.team, len(self.problem.field.mesh.nodes) > _SHARED_NODES
        return team.with_all_cores(compute) if fine else team.once(compute)

    def _modes_hold(self, theta: Array, reach: float) -> bool:
        if self.modes_theta is None:
            return False
        balance, size = abs(self._signature(theta) - self._signature(self.modes_theta))
        return bool(balance < reach and size < 5 * reach)

    def _signature(self, theta: Array) -> Array:
        """What the modes depend on, in logarithms: the balance of prior and data, and γ_s."""
        model, field = self.problem.model, self.problem.field
        top = self.problem.field_operators(theta)[0].time[-1].max()
        gamma_s = field.gamma_s(model.share(model.field, theta))
        return np.log([top / model.noise_precision(theta), gamma_s])

    def posterior(self, theta: Array, reach: float = 0.1) -> System:
        """Q_uu with its preconditioner.

        The modes are kept until the balance of data and prior has moved by `reach`, in logarithms.
        Older modes cost a few more solver steps and bias nothing, while new ones make the probes'
        error jump.
        """
        system = self._preconditioned(self._matrix(theta), theta, reach)
        parts = system.preconditioner, system.gap_preconditioner
        chosen = " with ".join(_NAMES[type(part)] for part in parts if part is not None)
        if chosen != self._announced:
            log.info("  preconditioner: %s", chosen)
        self._announced = chosen
        return system

    def _preconditioned(self, matrix: SpaceTimeMatrix, theta: Array, reach: float) -> System:
        """Every choice of preconditioner that depends on θ or on the weights."""
        if self._steps_serve(matrix):
            self._steps = self._steps or StepPattern(matrix)
            return self._swept(self._system(matrix, StepBlocks(matrix, self._steps)), theta)
        if not self.method.plan.spectral:
            return self._sparse_system(matrix)
        if not self._modes_hold(theta, reach):
            self._modes, self._slow, self.modes_theta = None, None, theta.copy()
        if self._modes is None:
            assert self.modes_theta is not None
            self._modes = self._decompose(
                partial(Modes.of_average_day, self._matrix(self.modes_theta))
            )
        modal = ModalMatrix.approximating(matrix, self._modes)
        system = self._swept(self._system(matrix, modal), theta)
        memory = _SECOND_LEVEL_SHARE * self.method.memory
        if not system.gap_preconditioner and (knots := knots_that_pay(matrix, modal, memory)):
            assert self.modes_theta is not None
            with suppress(NumericalError):  # It is built with the modes, at their θ.
                self._slow = self._slow or SecondLevel(self._matrix(self.modes_theta), knots)
                system.gap_preconditioner = WithSecondLevel(modal, self._slow)
        return system

    def _swept(self, system: System, theta: Array) -> System:
        """With sweeps in time where they suit, and room for the batches that make them cheap."""
        if not system.stacks or system.matrix.prior.nodes < MANY_NODES:
            return system
        last, own = self.sweeps_theta, self.problem.model.on_field
        if last is None or abs(theta - last)[own].max() > _SWEEPS_REACH:
            self._sweeps, self.sweeps_theta = None, (last := theta.copy())
        self._sweeps = system.gap_preconditioner = self._sweeps or self._sweeps_at(last)
        if self._sweeps:
            system.swept, system.memory = True, _SWEPT_BATCHES * system.memory
        return system

    def _sweeps_at(self, theta: Array) -> Sweeps | None:
        if (halo := halo_for(matrix := self._matrix(theta))) is None:
            return None
        self._steps = self._steps or StepPattern(matrix)
        factors = 16 * len(self._steps.panels.rows) * (matrix.rows.longest + 2 * halo)
        fits = factors < PIVOT_SHARE * self.method.memory
        return Sweeps(matrix, self._steps, halo) if fits else None

    @cached_property
    def _laplacian(self) -> Modes:
        return self._decompose(self.problem.field.laplacian_modes)

    def prior(self, theta: Array) -> System:
        """Q_u. If the mesh can be diagonalised, its preconditioner is Q_u itself."""
        matrix = replace(self._matrix(theta), precision=0.0)
        if not self.method.plan.spectral:
            return self._sparse_system(matrix)
        own = self.problem.model.share(self.problem.model.field, theta)
        modal = self.problem.field.diagonalised(matrix.rows, self._laplacian, own)
        return self._system(matrix, modal)

    def lasting_prior(self, theta: Array) -> Prior | None:
        if self.problem.lasting is None:
            return None
        if self._lasting_prior is None or not np.array_equal(self._lasting_prior[0], theta):
            self._lasting_prior = theta.copy(), self.problem.lasting.unknowns.prior(theta)
        return self._lasting_prior[1]

    def lasting(
        self, theta: Array, system: System, prior: System, control: bool = True
    ) -> LastingState | None:
        """The joint system around Q_uu, `system`, and Q_u, `prior`, if there are lasting terms.

        Its coarse problem is a `control` variate only if it has the present weights.
        """
        problem, own = self.problem.lasting, self.lasting_prior(theta)
        if problem is None or own is None:
            return None
        matrix = JointMatrix(system.matrix, problem.coupling, own.root @ own.root.T)
        if control and self._reweighed:
            self._coarse = None
        if self._dissections is None:
            self._dissections = problem.space.dissect(system.matrix.prior, own.root)
        if self._coarse is None or not np.array_equal(self._coarse[0], theta):
            self._coarse = None  # Frees the old factors first.
            self._coarse = theta.copy(), Coarse(problem.space, self._dissections, matrix)
            self._reweighed = False
        coarse = self._coarse[1]
        whole = system.beside(matrix, TwoLevel(system.precondition, coarse))
        return LastingState(problem, Joint(whole, system, coarse), own, prior)

    def _why_overlaps_fail(self, system: System) -> str | None:
        """Where the data leave wide gaps, the field is tied to what lies far beyond an overlap."""
        modal, matrix = system.preconditioner, system.matrix
        if self.method.partition.patch.any():
            levels, size = matrix.rows.total, matrix.prior.bandwidth * matrix.prior.nodes
            fits = 2 * size**2 * kept_levels(levels, 1, 0) < PIVOT_SHARE * self.method.memory
            dry = fits and self.schedule.grow_rings and self.problem.unevenness > _UNEVEN
            return "many values have next to no weight" if dry else None
        large = matrix.prior.nodes >= MANY_NODES
        if large and isinstance(modal, ModalMatrix) and has_slow_gaps(matrix, modal):
            return "the field outlasts any overlap in the gaps"  # M guides the samples badly too.
        return None

    def _joins_exactly(self, system: System) -> bool:
        """Whether the cuts get their Schur complements in place of samples, from now on."""
        schedule = self.schedule
        free = schedule.grow_overlap and schedule.grow_samples and self.method.control
        sampled = schedule.samples and system.matrix.precision
        if free and sampled and (why := self._why_overlaps_fail(system)):
            log.info("  %s: joining the subdomains exactly", why)
            self.schedule = replace(schedule, samples=0)
        return not self.schedule.samples

    def invert(self, system: System, operators: Sequence[KroneckerSum]) -> SelectedInverse:
        """The selected inverse. Only the posterior's is refined to the accuracy asked for."""
        method, memory = self.method, PIVOT_SHARE * self.method.memory
        self._slow = self._sweeps = system.gap_preconditioner = None  # The blocks need the memory.
        system.swept = False
        exact = method.plan.inversion == "exact" or self._joins_exactly(system)
        if method.plan.inversion == "reduced" and not (operators or exact):
            points = self.problem.field.mesh.nodes
            reduced = ReducedRbmc(system, points, (method.seed, POSTERIOR_SAMPLES), memory)
            inverse, self.schedule = reduced.refined(self.schedule, method.accuracy, method.focus)
            return inverse
        rounding = None
        if method.plan.precision == "single" or (exact and method.plan.inversion == "reduced"):
            rounding = rounding_for(system, method.accuracy, method.focus, bool(operators))
        if exact:
            return exact_inverse(system.matrix, operators, memory, rounding)
        is_prior = not system.matrix.precision
        key = (method.seed, PRIOR_SAMPLES if is_prior else POSTERIOR_SAMPLES)
        rbmc = OverlappingRbmc(
            system, method.partition, operators, key, method.control, memory, rounding
        )
        if is_prior:
            once = Schedule(self.schedule.subdomains, self.schedule.samples)
            return refine(rbmc, once, np.inf, method.focus)[0]
        foresee = method.foresee and self.schedule.grow_overlap and self.schedule == method.schedule
        if (
            foresee
            and rbmc.whole_slices
            and isinstance(modal := system.preconditioner, ModalMatrix)
        ):
            self.schedule = with_foreseen_overlap(
                self.schedule, modal, method.accuracy, method.focus
            )
        inverse, self.schedule = refine(rbmc, self.schedule, method.accuracy, method.focus)
        return inverse
