"""Few observations: their own covariance K is factored, in place of the posterior precision.

With weights W, that is B = I + W^½ K W^½. The effects' prior is too vague to be part of K, so they
are split off by generalised least squares.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dgemm, dtrmm

from parsinv.backends.factored.design import Assembled
from parsinv.backends.factored.prior import WholePrior
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.errors import NumericalError
from parsinv.linalg.operators import dense
from parsinv.linalg.operators.spectral import Modes


class Cells:
    """The distinct knots and sites that the observations touch, in the order of time."""

    def __init__(self, source: Source, design: Assembled, laplacian: Modes) -> None:
        self.design, sites = design, len(source.faces)
        row, side = np.nonzero(design.when.weights)
        keys = design.when.index[row, side] * sites + design.site[row]
        keys, cell = np.unique(keys, return_inverse=True)
        self.shares = sp.csr_array((design.when.weights[row, side], (row, cell)))
        self.same = len(row) == len(keys) == len(design.site) and (cell == row).all()
        self.knot, self._independent = keys // sites, source.model.field.independent
        self.modes = (source.sites.matrix(len(source.mesh.nodes)) @ laplacian.vectors)[keys % sites]
        self.knots, self.starts = np.unique(self.knot, return_index=True)
        first = source.time_mesh.count * len(source.mesh.nodes)
        self.lasting = design.matrix[:, first : -design.covariates.shape[1]]

    def _blocks(self) -> Iterator[tuple[int, slice, slice]]:
        """Each knot, its own cells, and those from there on that the field joins them to."""
        stops = np.r_[self.starts[1:], len(self.knot)]
        for knot, start, stop in zip(self.knots, self.starts, stops, strict=True):
            yield knot, slice(start, stop), slice(start, stop if self._independent else None)

    def covariance(self, in_time: Array) -> Array:
        """The field's, at the observations, from each mode's, (knot, knot, mode)."""
        out = np.zeros((len(self.knot),) * 2)
        for knot, own, later in self._blocks():
            out[own, later] = (
                self.modes[own] @ (self.modes[later] * in_time[knot, self.knot[later]]).T
            )
        dense.mirror(out)
        return out if self.same else np.ascontiguousarray(self.shares @ (self.shares @ out).T)

    def on_modes(self, matrix: Array, steps: int) -> Array:
        """The transpose of `covariance`, for a symmetric matrix."""
        matrix = matrix if self.same else self.shares.T @ (self.shares.T @ matrix).T
        out = np.zeros((steps, steps, self.modes.shape[1]))
        for knot, own, later in self._blocks():
            products = (matrix[own, later].T @ self.modes[own]) * self.modes[later]
            knots, starts = np.unique(self.knot[later], return_index=True)
            out[knot, knots] = out[knots, knot] = np.add.reduceat(products, starts)
        return out

    def at(self, prior: WholePrior) -> "Covariance":
        return Covariance(self, prior)


class Covariance:
    """K at one θ."""

    def __init__(self, cells: Cells, prior: WholePrior) -> None:
        self.cells, self.prior, self.steps = cells, prior, prior.modal.rows.total
        units = np.eye(self.steps)[:, :, None].repeat(cells.modes.shape[1], axis=2)
        self.matrix = cells.covariance(prior.modal.solve_modes(units))
        if prior.lasting:
            self.lasting = prior.solve_lasting(np.eye(cells.lasting.shape[1]))
            self.matrix += cells.lasting @ (cells.lasting @ self.lasting).T

    def given(self, weights: Array) -> "DenseFactor":
        return DenseFactor(self, weights)


class DenseFactor:
    """A `Factor`."""

    def __init__(self, covariance: Covariance, weights: Array) -> None:
        self._covariance, self._weights, self._roots = covariance, weights, np.sqrt(weights)
        matrix = covariance.matrix * self._roots
        matrix *= self._roots[:, None]
        matrix[np.diag_indices(len(matrix))] += 1
        self._root = dense.inverse_root(matrix)
        on_rows = -2 * np.log(self._root.diagonal()).sum()
        covariates = self._roots[:, None] * covariance.cells.design.covariates
        self._solved = self._solve(covariates)
        self._schur = covariates.T @ self._solved + covariance.prior.effects.precision
        sign, on_effects = np.linalg.slogdet(self._schur)
        if sign <= 0:
            raise NumericalError("the observations' covariance is not positive definite")
        before = np.linalg.slogdet(covariance.prior.effects.precision)[1]
        self.log_ratio = float(on_rows + on_effects - before)

    def _solve(self, loads: Array) -> Array:
        half = dtrmm(1.0, self._root.T, loads, lower=1)
        return dtrmm(1.0, self._root.T, half, lower=1, trans_a=1)

    def solve(self, loads: Array) -> Array:
        free, design = self._covariance.prior.solve(loads), self._covariance.cells.design
        return free + self.fit(-(design.matrix @ free.T).T, loads[:, -len(self._schur) :].T)

    def fit(self, values: Array, on_effects: Array | float = 0.0) -> Array:
        scaled = (self._roots * values).T
        effects = np.linalg.solve(self._schur, self._solved.T @ scaled + on_effects)
        pulls = (self._solve(scaled) - self._solved @ effects).T * self._roots
        x = self._covariance.prior.solve(pulls @ self._covariance.cells.design.matrix)
        x[:, -len(effects) :] = effects.T
        return x

    @cached_property
    def _remainder(self) -> Array:
        """The precision of the observations as the prior sees them, (K + W⁻¹)⁻¹."""
        inverse, shares = (
            dense.square(self._root.copy()),
            np.linalg.solve(self._schur, self._solved.T),
        )
        inverse = dgemm(-1.0, self._solved, shares, 1.0, inverse.T, overwrite_c=1).T
        inverse *= self._roots
        inverse *= self._roots[:, None]
        return inverse

    def variances(self) -> Array:
        return (1 - self._remainder.diagonal() / self._weights) / self._weights

    def traces(self) -> Array:
        covariance, remainder = self._covariance, self._remainder
        cells, prior, steps = covariance.cells, covariance.prior, covariance.steps
        half = prior.modal.solve_modes(cells.on_modes(remainder, steps))
        shares, b = (
            prior.modal.solve_modes(half.transpose(1, 0, 2).copy()),
            prior.field[0].bandwidth,
        )
        t = np.arange(steps)[:, None]
        moments = shares[t, (t + np.arange(-b, b + 1)).clip(0, steps - 1)] @ prior.modal.scales.T
        traces = [np.einsum("mtl,tlm", d.time, moments) for d in prior.field]
        if prior.lasting:
            seen = cells.lasting.T @ (cells.lasting.T @ remainder).T
            learnt = covariance.lasting @ seen @ covariance.lasting
            traces += [d.multiply(learnt).sum() for d in prior.lasting]
        left = np.tensordot(prior.effects.operators, np.linalg.inv(self._schur), 2)
        return np.r_[traces, prior.effects.traces - left]
