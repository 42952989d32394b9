"""The global solves through PETSc: distributed Vec and Mat, and KSP."""

import re
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar

import mpi4py.MPI  # noqa: F401 - loaded first, so that PETSc binds to the same MPI library
import numpy as np
import petsc4py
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
        y.array_w[:] = self.operator(x.array_r.reshape(1, *self.shape)).ravel()

    apply = mult


@dataclass
class PetscSolver(Solver):
    options: str = ""
    assemble: bool = False
    stacks: ClassVar[bool] = False
    _options_checked: bool = field(default=False, init=False)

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
            ksp.getPC().setPythonContext(_Shell(self.precondition, shape))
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
        return PetscSolver(matrix, preconditioner, self.memory)


def _destroy(*objects: Any) -> None:
    for item in objects:
        item.destroy()
