"""The global solves through PETSc: distributed Vec and Mat, and KSP."""

import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import mpi4py.MPI  # noqa: F401 - loaded first, so that PETSc binds to the same MPI library
import numpy as np
import petsc4py
from petsc4py import PETSc
from scipy.linalg.blas import daxpy

from parsinv.base.arrays import Array
from parsinv.errors import InputError, NumericalError, ParsinvError
from parsinv.linalg.operators.kronecker import SpaceTimeMatrix
from parsinv.linalg.solvers.krylov import (
    MAX_STEPS,
    Operator,
    Preconditioner,
    SplitPreconditioner,
    dots,
)
from parsinv.linalg.solvers.system import Matrix, Solver, System

_petsc: Any = PETSc
_REASONS = {code: name for name, code in vars(_petsc.KSP.ConvergedReason).items() if name.isupper()}
_RESTARTS = 6
"""Each asks for a hundredth of the error or less, so a method that needs more has stalled."""

_TELLS_USED_OPTIONS = (3, 26, 1)
"""The first petsc4py whose `Options.used` serves to find misspelt options."""


def petsc_backend(
    options: str, assemble: bool | None
) -> Callable[[SpaceTimeMatrix, SplitPreconditioner, float], System]:
    """`options` apply to the posterior's solves. A preconditioner of PETSc's needs the assembly."""
    version = tuple(int(part) for part in re.findall(r"\d+", petsc4py.__version__))
    if options and version < _TELLS_USED_OPTIONS:
        raise InputError(
            "inference.petsc.options needs petsc4py 3.26.1 or later, and this is "
            f"{petsc4py.__version__}. Upgrade it, or remove the options."
        )
    assemble = "-pc_type" in options.split() if assemble is None else assemble
    return partial(PetscSystem, options=options, assemble=assemble)


@contextmanager
def _in_force(options: str) -> Iterator[list[str]]:
    """Lend `options` to PETSc's global database, the only one that a KSP reads. Yields their names.

    The database belongs to the process, so whatever it held before is put back.
    """
    own, shared = _petsc.Options().create(), _petsc.Options()
    own.insertString(options)
    names = [f"-{name}" for name in own.getAll()]
    before = {name: shared.getString(name, "") for name in names if shared.hasName(name)}
    try:
        for name in before:
            shared.delValue(name)  # Or it would still count as used.
        shared.insertString(options)
        yield names
    finally:
        for name in names:
            shared.delValue(name)
        for name, value in before.items():
            shared.setValue(name, value)


@dataclass
class _Shell:
    """One of our operators, as the context of a Python Mat or PC."""

    operator: Operator
    shape: tuple[int, ...]

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self.operator(x.array_r.reshape(-1, *self.shape)).ravel()

    apply = mult


@dataclass
class PetscSolver(Solver):
    options: str = ""
    assemble: bool = False
    _options_checked: bool = field(default=False, init=False)

    @property
    def _customised(self) -> bool:
        """The prior's preconditioner is exact, so its solves take no options."""
        return bool(self.matrix.precision and (self.options or self.assemble))

    @property
    def stacks(self) -> bool:
        return not self._customised

    @cached_property
    def _solver(self) -> tuple[Any, ...]:
        """For one vector."""
        parts = self._build(1, self.precondition)
        # Destruction is collective, so it must not wait for each rank's garbage collector.
        weakref.finalize(self, _destroy, *parts).atexit = False
        return parts

    def _build(self, count: int, precondition: Operator) -> tuple[Any, ...]:
        """A KSP for `count` vectors as one, its load, its solution and its Mat."""
        rows, shape = self.matrix.rows, self.matrix.shape
        comm = _petsc.COMM_SELF if rows.team.comm is None else rows.team.comm
        sizes = (count * int(np.prod(shape)), _petsc.DETERMINE)
        if self._customised and self.assemble:
            assert isinstance(self.matrix, SpaceTimeMatrix)
            local = self.matrix.assemble()
            local.sort_indices()
            csr = (
                local.indptr.astype(_petsc.IntType),
                local.indices.astype(_petsc.IntType),
                local.data,
            )
            operator = _petsc.Mat().createAIJ((sizes, sizes), csr=csr, comm=comm)
            operator.setOption(_petsc.Mat.Option.SPD, True)
        else:
            operator = _petsc.Mat().createPython(
                (sizes, sizes), _Shell(self.matrix.apply, shape), comm
            )
        operator.assemble()
        ksp = _petsc.KSP().create(comm)
        ksp.setOperators(operator)
        ksp.setType("cg")
        ksp.setTolerances(max_it=MAX_STEPS, divtol=1e12)
        if not (self._customised and "-pc_type" in self.options.split()):
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(_Shell(precondition, shape))
        if self._customised:
            ksp.setFromOptions()
        else:
            ksp.setNormType(_petsc.KSP.NormType.NATURAL)
        return ksp, *operator.createVecs(), operator

    def correct(self, residual: Array, solution: Array, tolerance: Array, reduction: float) -> int:
        try:
            if self.swept:
                return self._solve_stack(residual, solution, tolerance, reduction)
            solve = self._solve_checked if self._customised else self._solve
            each = zip(residual, solution, tolerance, strict=True)
            return max(solve(*one, reduction) for one in each)
        except _petsc.Error as error:
            detail = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
            raise InputError(f"PETSc failed: {detail}. Check inference.petsc.") from error

    def _solve_stack(
        self, residual: Array, solution: Array, tolerance: Array, reduction: float
    ) -> int:
        """As one block diagonal system, so that the vectors share each use of the preconditioner.

        Each is scaled so that its error is small enough at an energy of 1.
        """
        team, search = self.matrix.rows.team, self.precondition(residual)
        energy = dots(team, residual, search)
        if not np.isfinite(energy).all():
            raise NumericalError("conjugate gradients met a number that is not finite")
        goal = np.maximum(np.square(tolerance), reduction**2 * energy)
        if not len(going := np.flatnonzero(abs(energy) > goal)):
            return 0
        sizes = np.sqrt(goal[going]).reshape(-1, *[1] * (residual.ndim - 1))
        first, largest = [search[going] / sizes], np.inf
        del search

        def precondition(x: Array) -> Array:
            nonlocal largest
            found = first.pop() if first else self.precondition(x)
            largest = dots(team, x, found).max()
            return found

        ksp, load, change, _ = parts = self._build(len(going), precondition)
        try:
            done = _petsc.KSP.ConvergedReason.CONVERGED_ATOL
            ksp.addConvergenceTest(lambda *_: done * int(largest <= 1))
            ksp.setTolerances(rtol=0.0, atol=1.0)
            for target, row, size in zip(
                load.array_w.reshape(len(going), -1), going, sizes, strict=True
            ):
                np.divide(residual[row].ravel(), size.item(), out=target)
            ksp.solve(load, change)
            if (reason := ksp.getConvergedReason()) < 0:
                raise NumericalError(f"PETSc's conjugate gradients ended with {_REASONS[reason]}")
            for found, row, size in zip(
                change.array_r.reshape(len(going), -1), going, sizes, strict=True
            ):
                daxpy(found, solution[row].ravel(), a=size.item())
            return int(ksp.getIterationNumber())
        finally:
            _destroy(*parts)

    def _solve(self, residual: Array, solution: Array, tolerance: float, reduction: float) -> int:
        ksp, load, change, _ = self._solver
        load.array_w[:] = residual.ravel()
        ksp.setTolerances(rtol=reduction, atol=tolerance)
        ksp.solve(load, change)
        if (reason := ksp.getConvergedReason()) < 0:
            raise ParsinvError(
                f"PETSc's solve diverged after {ksp.getIterationNumber()} steps: "
                f"{_REASONS[reason]}. "
                "Change inference.petsc.options, or remove them to use the spectral preconditioner."
            )
        solution += change.array_r.reshape(solution.shape)
        return int(ksp.getIterationNumber())

    def _solve_checked(
        self, residual: Array, solution: Array, tolerance: float, reduction: float
    ) -> int:
        """Other methods measure the error in other norms, so restart until ours is small too."""
        residual, steps, goal = residual[None], 0, tolerance
        for _ in range(_RESTARTS):
            error = np.sqrt(dots(self.matrix.rows.team, residual, self.precondition(residual))[0])
            goal = max(goal, reduction * error)
            if error <= goal:
                return steps
            change = np.zeros_like(residual)
            with _in_force(self.options) as names:
                steps += self._solve(
                    residual[0], change[0], 0.0, float(np.clip(0.1 * goal / error, 1e-10, 0.01))
                )
                self._check_used(names)
            solution += change[0]
            residual = residual - self.matrix.apply(change)
        raise ParsinvError(
            "PETSc's solves end before they are accurate. Change inference.petsc.options."
        )

    def _check_used(self, names: list[str]) -> None:
        """After the first solve, which reads the options. Some are read on only a few ranks."""
        if self._options_checked or not names:
            return
        readers = self.matrix.rows.team.sum([_petsc.Options().used(name) for name in names])
        if unused := [name for name, count in zip(names, readers, strict=True) if not count]:
            raise InputError(
                f"inference.petsc.options: PETSc did not use {', '.join(unused)}. "
                "Check the spelling."
            )
        self._options_checked = True


@dataclass
class PetscSystem(PetscSolver, System):
    matrix: SpaceTimeMatrix
    preconditioner: SplitPreconditioner

    def beside(self, matrix: Matrix, preconditioner: Preconditioner) -> Solver:
        """The options are for the field's matrix, the only one that can be assembled."""
        return PetscSolver(matrix, preconditioner, self.memory, swept=self.swept)


def _destroy(*objects: Any) -> None:
    for item in objects:
        item.destroy()
