"""Solves and samples with a space-time matrix and its preconditioner."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from parsinv.base.arrays import Array
from parsinv.linalg.operators.kronecker import SpaceTimeMatrix
from parsinv.linalg.rows import Rows
from parsinv.linalg.solvers.krylov import (
    Operator,
    Preconditioner,
    SplitPreconditioner,
    conjugate_gradients,
)
from parsinv.linalg.solvers.lanczos import lanczos_sample

_SOLVER_VECTORS = 5
"""The work vectors that conjugate gradients hold for each right-hand side."""

_TYPICAL_BASIS = 30
"""Lanczos vectors to allow for each sample. A basis that does not fit is generated twice."""

_SAMPLE_TOLERANCE = 1e-4
"""Relative; far below the Monte Carlo error of any number of samples that a fit draws."""


class Prior(Protocol):
    def apply(self, rows: Rows, x: Array) -> Array: ...


class Matrix(Protocol):
    """Q = `prior` + `precision` · (the data's part), as in `SpaceTimeMatrix`."""

    @property
    def rows(self) -> Rows: ...
    @property
    def prior(self) -> Prior: ...
    @property
    def precision(self) -> float: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def longest(self) -> int: ...
    def apply(self, x: Array) -> Array: ...


@dataclass
class Solver:
    """Q with a preconditioner. Batches are sized so that work vectors fit in `memory` bytes.

    Solves take `gap_preconditioner` in the preconditioner's place, if it is set.
    """

    matrix: Matrix
    preconditioner: Preconditioner
    memory: float
    gap_preconditioner: Operator | None = field(default=None, init=False)
    swept: bool = field(default=False, kw_only=True)
    """Whether the preconditioner takes a stack of vectors at the cost of one."""

    @property
    def stacks(self) -> bool:
        """Whether it can be given them."""
        return True

    def precondition(self, x: Array) -> Array:
        return (self.gap_preconditioner or self.preconditioner.solve)(x)

    @property
    def capacity(self) -> int:
        """How many vectors fit in the memory; the same on all ranks."""
        return int(self.memory / (8 * self.matrix.longest))

    @property
    def batch(self) -> int:
        """How many are solved for at once."""
        return max(1, self.capacity // _SOLVER_VECTORS)

    def solve(
        self, load: Array, solution: Array, tolerance: Array | float, reduction: float = 1e-15
    ) -> int:
        """Improve `solution` in place as `conjugate_gradients` does; returns the most steps."""
        return self._improve(load, solution, tolerance, reduction, warm=True)

    def solved(self, load: Array, tolerance: Array | float, reduction: float = 1e-15) -> Array:
        """The solution, from a start at zero."""
        solution = np.zeros(load.shape)
        self._improve(load, solution, tolerance, reduction, warm=False)
        return solution

    def _improve(
        self, load: Array, solution: Array, tolerance: Array | float, reduction: float, warm: bool
    ) -> int:
        tolerances = np.broadcast_to(tolerance, len(load))
        batch, steps = self.batch, 0
        for first in range(0, len(load), batch):
            some = slice(first, first + batch)
            if warm:
                residual = self.matrix.apply(solution[some])
                np.subtract(load[some], residual, out=residual)
            else:
                residual = np.array(load[some], float, order="C")
            taken = self.correct(residual, solution[some], tolerances[some], reduction)
            self.matrix.rows.team.traffic["products"] += (taken + 1) * len(residual)
            steps = max(steps, taken)
        return steps

    def correct(self, residual: Array, solution: Array, tolerance: Array, reduction: float) -> int:
        """Add Q⁻¹ residual to `solution`. Other back ends replace this."""
        operators = self.matrix.apply, self.precondition
        team = self.matrix.rows.team
        return conjugate_gradients(team, *operators, residual, solution, tolerance, reduction)


@dataclass
class System(Solver):
    """The field's own precision, which can also be sampled."""

    matrix: SpaceTimeMatrix
    preconditioner: SplitPreconditioner

    def beside(self, matrix: Matrix, preconditioner: Preconditioner) -> Solver:
        """Another matrix on the same back end."""
        return Solver(matrix, preconditioner, self.memory)

    def noise(self, key: tuple[int, ...], numbers: range) -> Array:
        rows, nodes = self.matrix.rows, self.matrix.prior.nodes
        return np.array([rows.normal((*key, number), nodes) for number in numbers])

    def sample(self, key: tuple[int, ...], numbers: range) -> Iterator[tuple[Array, Array]]:
        """Yield batches of samples from N(0, Q⁻¹), each with the white noise behind it."""
        batch = max(1, self.capacity // _TYPICAL_BASIS)
        for first in range(0, len(numbers), batch):
            noise = self.preconditioner.align(self.noise(key, numbers[first : first + batch]))
            stored = max(_TYPICAL_BASIS, 2 * self.capacity // len(noise))
            team, apply = self.matrix.rows.team, self.matrix.apply
            yield (
                lanczos_sample(team, apply, self.preconditioner, noise, _SAMPLE_TOLERANCE, stored),
                noise,
            )
