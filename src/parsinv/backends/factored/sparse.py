"""A sparse Cholesky factor of the posterior precision."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from parsinv.backends.factored.design import Assembled
from parsinv.backends.factored.prior import WholePrior
from parsinv.backends.source import Source
from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.operators.dissection import Cholesky, Dissection
from parsinv.linalg.operators.kronecker import KroneckerSum
from parsinv.linalg.selected.partition import graph_of
from parsinv.model.meshes.projection import Interpolation


@dataclass(frozen=True)
class _Entries:
    """The spatial entries of the blocks at one lag. `copies` counts each with its transpose."""

    rows: Array
    columns: Array
    copies: Array

    @classmethod
    def of(cls, pattern: Sparse, lag: int) -> "_Entries":
        rows, columns = sp.coo_array(pattern if lag else sp.triu(pattern)).coords
        return cls(rows, columns, 2.0 - (rows == columns) * (lag == 0))

    def values(self, matrices: Sequence[Sparse]) -> Array:
        return np.array([matrix[self.rows, self.columns] for matrix in matrices])


class Sparsity:
    """Where the entries of the prior and of the data lie in the factor's storage.

    Matrices are flat arrays of the slots that their pattern fills. The "rest" is all but the field.
    """

    def __init__(
        self,
        source: Source,
        design: Assembled,
        banded: bool,
        wanted: Sequence[tuple[Array, Array]] = (),
    ) -> None:
        """`wanted` lists further pairs of unknowns whose covariance will be asked for."""
        rows, self._bandwidth = design.rows, source.model.field.bandwidth
        self._nodes, self._steps = len(source.mesh.nodes), source.field_steps
        self.design, first, size = design.matrix, self._nodes * self._steps, design.matrix.shape[1]
        ring = graph_of(source.mesh.edges, self._nodes) + sp.eye_array(self._nodes)
        self._lags = [
            _Entries.of(sp.linalg.matrix_power(ring, int(np.flatnonzero(used).max())), lag)
            for lag, used in enumerate(_orders(source))
            if used.any()
        ]
        blocks, points = _rest(source, sp.csr_array(ring @ ring))
        self._rest = _Entries.of(sp.block_diag(blocks), 0)

        on_field = [self._on_field(entries, lag) for lag, entries in enumerate(self._lags)]
        on_rest = first + self._rest.rows, first + self._rest.columns
        every = zip(*on_field, on_rest, *wanted, strict=True)
        i, j = (np.concatenate([part.ravel() for part in side]) for side in every)
        upper = sp.csr_array((np.ones(len(i), np.float32), (i, j)), (size, size))
        pattern = upper + upper.T + abs(self.design).T @ abs(self.design)
        places = np.tile(source.mesh.nodes, (self._steps, 1))
        if banded:
            self.dissection = Dissection(pattern, places, self._bandwidth * self._nodes)
        else:
            self.dissection = Dissection(pattern, np.concatenate([places, *points]))
        self._field_slots = [self.slots(*pair) for pair in on_field]
        self._rest_slots = self.slots(*on_rest)
        self._pairs, self._squares = self._products(rows)

    def slots(self, rows: Array, columns: Array) -> Array:
        return np.searchsorted(self.dissection.filled, self.dissection.slots(rows, columns))

    def _on_field(self, entries: _Entries, lag: int) -> tuple[Array, Array]:
        starts = self._nodes * np.arange(self._steps - lag)[:, None]
        return starts + entries.rows, starts + lag * self._nodes + entries.columns

    def _products(self, rows: Interpolation) -> tuple[Sparse, Sparse]:
        """(observation, slot): the products of two of its weights, and those that are squares."""

        def table(left: Array, right: Array) -> Sparse:
            values = rows.weights[:, left] * rows.weights[:, right]
            used: Array = values != 0
            slots = self.slots(rows.index[:, left][used], rows.index[:, right][used])
            starts = np.r_[0, np.cumsum(used.sum(axis=1))]
            return sp.csr_array(
                (values[used], slots, starts), (len(used), len(self.dissection.filled))
            )

        every = np.arange(rows.index.shape[1])
        return table(*np.triu_indices(len(every))), table(every, every)

    def at(self, prior: WholePrior) -> "Precision":
        flat = np.zeros(len(self.dissection.filled))
        for lag, (entries, slots) in enumerate(zip(self._lags, self._field_slots, strict=True)):
            in_time = prior.field[0].time[:, : len(slots), self._bandwidth + lag]
            flat[slots] = in_time.T @ entries.values(prior.field[0].space)
        flat[self._rest_slots] = self._rest.values([prior.rest])[0]
        return Precision(self, prior, flat)

    def data(self, weights: Array) -> Array:
        """Aᵀ diag(weights) A."""
        return weights @ self._pairs

    def variances(self, inverse: Array) -> Array:
        """Of the observations' linear predictors."""
        return 2 * (self._pairs @ inverse) - self._squares @ inverse

    def traces(
        self, inverse: Array, field: Sequence[KroneckerSum], rest: Sequence[Sparse]
    ) -> Array:
        """tr(inverse · D), for the operators on the field and then those on the rest."""
        traces, b = np.zeros(len(field)), self._bandwidth
        for lag, (entries, slots) in enumerate(zip(self._lags, self._field_slots, strict=True)):
            moments = (entries.copies * entries.values(field[0].space)) @ inverse[slots].T
            traces += [np.sum(d.time[:, : len(slots), b + lag] * moments) for d in field]
        on_rest = self._rest.copies * inverse[self._rest_slots]
        return np.r_[traces, [values @ on_rest for values in self._rest.values(rest)]]


@dataclass(frozen=True)
class Precision:
    """The prior's, at one θ."""

    sparsity: Sparsity
    prior: WholePrior
    flat: Array

    def given(self, weights: Array) -> "SparseFactor":
        return SparseFactor(self, weights)


class SparseFactor:
    """A `Factor`."""

    def __init__(self, precision: Precision, weights: Array) -> None:
        self._sparsity, self._prior, self._weights = precision.sparsity, precision.prior, weights
        dissection = self._sparsity.dissection
        matrix = np.zeros(dissection.stored)
        matrix[dissection.filled] = precision.flat + self._sparsity.data(weights)
        self._factor = Cholesky(dissection, matrix)
        self.log_ratio = self._factor.log_determinant - self._prior.log_determinant

    def fit(self, values: Array) -> Array:
        return self._factor.solve((self._weights * values) @ self._sparsity.design)

    def solve(self, loads: Array) -> Array:
        return self._factor.solve(loads)

    def deviations(self, white: Array) -> Array:
        """Draws about the mean, from a stack of white noise."""
        return self._factor.backward(white.T.copy())

    def covariances(self, rows: Array, columns: Array) -> Array:
        return self._inverse[self._sparsity.slots(rows, columns)]

    @cached_property
    def _inverse(self) -> Array:
        return self._factor.spread_inverse()[self._sparsity.dissection.filled]

    def variances(self) -> Array:
        return self._sparsity.variances(self._inverse)

    def traces(self) -> Array:
        prior = self._prior
        return prior.traces - self._sparsity.traces(self._inverse, prior.field, prior.on_rest)


def _orders(source: Source) -> Array:
    """(lag, m): not zero where the field's precision has K_m at that lag."""
    if not source.field_steps:
        return np.zeros((0, 0))
    field = source.field.operators(np.zeros(len(source.model.field.parameters)))[0]
    return abs(field.time).sum(axis=1).T[field.bandwidth :]


def _rest(source: Source, two_rings: Sparse) -> tuple[list[Sparse], list[Array]]:
    """The blocks of the rest's prior pattern, and the places of the lasting unknowns."""
    on_sites = source.unknowns.on_sites if source.unknowns else np.zeros(0, bool)
    sites, effects = source.sites.points(source.mesh), len(source.regression.basis)
    blocks = [sp.eye_array(len(sites)) if flag else two_rings for flag in on_sites]
    points = [sites if flag else source.mesh.nodes for flag in on_sites]
    return [*blocks, sp.csr_array(np.ones((effects, effects)))], points
