"""A sparse preconditioner for meshes that are too large to diagonalise.

It is the spectral preconditioner with space and time exchanged. A cosine transform nearly
diagonalises the matrices in time, which leaves one sparse system in space for each frequency.
The frequencies of an octave share one sparse Cholesky factor.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from parsinv.base.arrays import Array, Sparse
from parsinv.errors import NumericalError
from parsinv.linalg.operators.kronecker import SpaceTimeMatrix
from parsinv.linalg.operators.triangular import solve_lower, solve_upper


class _Cholesky:
    """matrix[order][:, order] = L Lᵀ, applied to (node, right-hand side) arrays."""

    def __init__(self, matrix: Sparse) -> None:
        options = {"SymmetricMode": True}
        try:
            lu = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options=options)
        except RuntimeError as error:
            raise NumericalError("the precision in space is singular") from error
        pivots = lu.U.diagonal()
        if not (pivots > 0).all():
            raise NumericalError("the precision in space is not positive definite")
        lower = sp.csr_array(lu.L @ sp.diags_array(np.sqrt(pivots)))
        lower.sort_indices()
        self._lower = lower.indptr.astype(np.int64), lower.indices.astype(np.uint32), lower.data
        self._place, self._order = lu.perm_c.copy(), np.argsort(lu.perm_c)

    def whiten(self, x: Array) -> Array:
        return solve_lower(*self._lower, x[self._order])

    def colour(self, z: Array) -> Array:
        return solve_upper(*self._lower, z)[self._place]

    def solve(self, x: Array) -> Array:
        return self.colour(self.whiten(x))


class FrequencyPreconditioner:
    """A rank holds the frequencies whose numbers are those of its time steps."""

    def __init__(self, matrix: SpaceTimeMatrix) -> None:
        self._rows = rows = matrix.rows
        prior, data, b = matrix.prior, matrix.data, matrix.prior.bandwidth
        frequency, steps = np.arange(rows.total), np.arange(rows.start - b, rows.stop + b)
        cosines = np.cos(np.pi * np.outer(steps + 0.5, frequency) / rows.total)
        cosines *= np.sqrt((1 + (frequency > 0)) / rows.total)
        self._cosines = cosines[b:-b]
        time = np.concatenate([prior.time, data.weight[None]])[:, rows.own]
        own = len(self._cosines)
        terms = [
            time[:, :, lag] @ (self._cosines * cosines[lag:][:own]) for lag in range(2 * b + 1)
        ]
        weights = rows.team.sum(np.sum(terms, axis=0))
        octave = np.ceil(np.log2(frequency + 1)).astype(int)

        def factor(number: int) -> tuple[Array, _Cholesky]:
            shared = weights[:, octave == number].mean(axis=1)
            block = prior.combine(shared[:-1]) + matrix.precision * shared[-1] * data.block(
                data.mean
            )
            return np.flatnonzero(octave[rows.own] == number), _Cholesky(block)

        self._octaves: list[tuple[Array, _Cholesky]] = []
        rows.team.gather_results(
            lambda: self._octaves.extend(map(factor, np.unique(octave[rows.own])))
        )

    def _blocks(self) -> list[slice]:
        bounds = self._rows.bounds
        return [slice(bounds[r], bounds[r + 1]) for r in range(len(bounds) - 1)]

    def _to_frequency(self, x: Array) -> Array:
        team, mine = self._rows.team, x
        for rank, block in enumerate(self._blocks()):
            total = team.sum(self._cosines[:, block].T @ x)
            mine = total if rank == team.rank else mine
        return mine

    def _to_time(self, x: Array) -> Array:
        team, out = self._rows.team, np.zeros(x.shape)
        for rank, block in enumerate(self._blocks()):
            theirs = np.zeros((len(x), block.stop - block.start, x.shape[2]))
            out += self._cosines[:, block] @ team.sum(x if rank == team.rank else theirs)
        return out

    def _in_space(self, step: Callable[[_Cholesky, Array], Array], x: Array) -> Array:
        out = np.empty(x.shape)
        for members, cholesky in self._octaves:
            columns = x[:, members].reshape(-1, x.shape[2]).T.copy()
            out[:, members] = step(cholesky, columns).T.reshape(len(x), len(members), -1)
        return out

    def whiten(self, x: Array) -> Array:
        return self._in_space(_Cholesky.whiten, self._to_frequency(x))

    def colour(self, z: Array) -> Array:
        return self._to_time(self._in_space(_Cholesky.colour, z))

    def solve(self, x: Array) -> Array:
        return self._to_time(self._in_space(_Cholesky.solve, self._to_frequency(x)))

    def align(self, noise: Array) -> Array:
        return noise
