"""A basis in time that nearly diagonalises a space-time matrix: cosines, or close to them."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from parsinv.base.arrays import Array
from parsinv.errors import NumericalError
from parsinv.linalg.operators.kronecker import SpaceTimeMatrix, band_to_sparse
from parsinv.linalg.rows import Rows


@dataclass(frozen=True)
class Waves:
    """The columns of `vectors`, slowest first. `dual` is their inverse, transposed.

    They diagonalise the matrix in time of the highest order in space, so the many fine scales
    are exact, and that of the lowest order; or in a separable model, the data's.
    """

    vectors: Array
    dual: Array

    @classmethod
    def of(cls, matrix: SpaceTimeMatrix) -> "Waves":
        *others, top = (band for band in matrix.prior.time if band.any())
        pencil = others[0] if others else -matrix.data.weight, top
        first, metric = (band_to_sparse(band / (abs(band).max() or 1)) for band in pencil)
        try:
            vectors = scipy.linalg.eigh(first.toarray(), metric.toarray())[1]
        except (np.linalg.LinAlgError, ValueError) as error:
            raise NumericalError("the precision in time is not positive definite") from error
        # Fixed signs make samples change smoothly with the matrix.
        vectors *= np.copysign(1, np.random.default_rng(0).normal(size=len(vectors)) @ vectors)
        return cls(vectors, metric @ vectors)

    def diagonal(self, time: Array) -> Array:
        """diag(Uᵀ band U) for each band of `time`, (band, wave)."""
        vectors = self.vectors
        return np.array([np.einsum("tk,tk->k", vectors, band_to_sparse(t) @ vectors) for t in time])


def bands_of(steps: int, ratio: float) -> Array:
    """A number for each wave. Waves that share it differ by under `ratio` in squared frequency."""
    squares = np.sin(np.pi / 2 * np.arange(0.1, steps) / steps) ** 2
    return np.unique(-np.floor(-np.log(squares) / np.log(ratio)), return_inverse=True)[1]


def mix(rows: Rows, own: Array, x: Array) -> Array:
    """A dense matrix in time, of which a rank gives its `own` rows, times a stack of fields."""
    team, x = rows.team, np.ascontiguousarray(x, own.dtype)
    out = own[:, rows.own] @ x
    if x.shape[1] < rows.longest:
        x = np.pad(x, ((0, 0), (0, rows.longest - x.shape[1]), (0, 0)))
    for by in (*range(1, team.size), *range(1 - team.size, 0)):
        theirs, source = team.shift(x, by), team.rank - by
        if 0 <= source < team.size:
            start, stop = rows.bounds[source : source + 2]
            out += own[:, start:stop] @ theirs[:, : stop - start]
    return out
