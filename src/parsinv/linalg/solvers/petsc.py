"""The global solves through PETSc: distributed Vec and Mat, and KSP."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import mpi4py.MPI  # noqa: F401 - loaded first, so that PETSc binds to the same MPI library
import numpy as np
from petsc4py import PETSc

from parsinv.base.arrays import Array
from parsinv.errors import InputError, ParsinvError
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


def petsc_backend(
    options: str, assemble: bool | None
) -> Callable[[SpaceTimeMatrix, SplitPreconditioner, float], System]:
    """`options` apply to the posterior's solves. A preconditioner of PETSc's needs the assembly."""
    _petsc.Options().clear()
    _petsc.Options().insertString(options)
    assemble = "-pc_type" in options.split() if assemble is None else assemble
    return partial(PetscSystem, options=options, assemble=assemble)


@dataclass
class _Shell:
    """One of our operators, as the context of a Python Mat or PC."""

    operator: Operator
    shape: tuple[int, ...]

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self.operator(x.array_r.reshape(1, *self.shape)).ravel()

    apply = mult


@dataclass
class PetscSolver(Solver):
    options: str = ""
    assemble: bool = False

    @property
    def _customised(self) -> bool:
        """The prior's preconditioner is exact, so its solves take no options."""
        return bool(self.matrix.precision and (self.options or self.assemble))

    @cached_property
    def _solver(self) -> tuple[Any, Any, Any]:
        rows, shape = self.matrix.rows, self.matrix.shape
        comm = _petsc.COMM_SELF if rows.team.comm is None else rows.team.comm
        sizes = (int(np.prod(shape)), _petsc.DETERMINE)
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
            ksp.getPC().setPythonContext(_Shell(self.preconditioner.solve, shape))
        if self._customised:
            ksp.setFromOptions()
        else:
            ksp.setNormType(_petsc.KSP.NormType.NATURAL)
        load, solution = operator.createVecs()
        # Destruction is collective, so it must not wait for each rank's garbage collector.
        weakref.finalize(self, _destroy, ksp, operator, load, solution).atexit = False
        return ksp, load, solution

    def correct(self, residual: Array, solution: Array, tolerance: Array, reduction: float) -> int:
        try:
            solve = self._solve_checked if self._customised else self._solve
            return max(
                solve(*one, reduction) for one in zip(residual, solution, tolerance, strict=True)
            )
        except _petsc.Error as error:
            detail = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
            raise InputError(f"PETSc failed: {detail}. Check inference.petsc.") from error

    def _solve(self, residual: Array, solution: Array, tolerance: float, reduction: float) -> int:
        ksp, load, change = self._solver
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
            error = np.sqrt(
                dots(self.matrix.rows.team, residual, self.preconditioner.solve(residual))[0]
            )
            goal = max(goal, reduction * error)
            if error <= goal:
                return steps
            change = np.zeros_like(residual)
            steps += self._solve(
                residual[0], change[0], 0.0, float(np.clip(0.1 * goal / error, 1e-10, 0.01))
            )
            solution += change[0]
            residual = residual - self.matrix.apply(change)
            self._check_options_used()
        raise ParsinvError(
            "PETSc's solves end before they are accurate. Change inference.petsc.options."
        )

    def _check_options_used(self) -> None:
        for word in self.options.split():
            if word[:1] == "-" and word[1:2].isalpha() and not _petsc.Options().used(word):
                raise InputError(
                    f"inference.petsc.options: PETSc did not use {word}. Check its spelling."
                )


@dataclass
class PetscSystem(PetscSolver, System):
    matrix: SpaceTimeMatrix
    preconditioner: SplitPreconditioner

    def beside(self, matrix: Matrix, preconditioner: Preconditioner) -> Solver:
        """The options are for the field's matrix, the only one that can be assembled."""
        return PetscSolver(matrix, preconditioner, self.memory)


def _destroy(*objects: Any) -> None:
    for item in objects:
        item.destroy()
