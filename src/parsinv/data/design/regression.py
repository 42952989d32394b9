"""Ordinary least squares on the covariates: it centres and scales the problem, and starts θ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.design.batches import Batch, Reader
from parsinv.errors import InputError
from parsinv.model.likelihoods.base import Likelihood

_CHUNK_CELLS = 1 << 19
"""(time, site) cells at once, 4 MB for each variable: more take memory, and fewer more reads."""


_FAINTEST = 1e-12
"""Stands for the mean square of a column without data, as a share of the largest."""


def chunks(times: range, sites: int) -> Iterator[slice]:
    size = max(1, _CHUNK_CELLS // sites)
    return (slice(t, min(t + size, times.stop)) for t in times[::size])


@dataclass(frozen=True)
class Regression:
    """The least-squares `effects`, and a `basis` B for which X B has orthonormal columns.

    With a link, the values are taken roughly to its scale first; `mean` is that of them as given.
    """

    effects: Array
    basis: Array
    response_rms: float
    residual_sd: float
    autocorrelation: float
    mean: float = 1.0

    @property
    def mixing(self) -> Array:
        """Takes (covariates, value) to (residual, covariates in the basis)."""
        return np.block([[-self.effects, 1.0], [self.basis.T, np.zeros((len(self.basis), 1))]])

    def beside(self, mean_squares: Array) -> "Regression":
        """With further columns that have a prior. Least squares leaves their effects at zero, and
        the basis only scales them, by their `mean_squares`.
        """
        least = _FAINTEST * mean_squares.max(initial=0)
        basis = np.diag(
            np.r_[self.effects, np.where(mean_squares > 0, mean_squares, least) ** -0.5]
        )
        basis[: len(self.basis), : len(self.basis)] = self.basis
        return replace(self, effects=np.r_[self.effects, np.zeros(len(mean_squares))], basis=basis)


def regress_on_link(read: Reader, names: list[str], family: Likelihood) -> Regression:
    """The scales that start θ and set the priors. In logs and logits, they are at least 1."""
    if family.link.identity:
        return regress(read.less_offset(), names)
    sums = np.sum([(b.value.sum(), b.sizes.sum(), len(b.value)) for b in read.batches()], axis=0)

    def rough(times: slice) -> Batch:
        batch = read.rows(times)
        batch.value[:] = family.link.rough(batch.value, batch.sizes, sums[0] / sums[1])
        return batch

    found = regress(Reader(rough, read.starts).less_offset(), names)
    least = family.link.least_scale
    rms, sd = max(found.response_rms, least), max(found.residual_sd, least)
    return replace(found, response_rms=rms, residual_sd=sd, mean=float(sums[0] / sums[2]))


def regress(read: Reader, names: list[str]) -> Regression:
    """Fit by a streaming QR factorisation. Refuses data that leave nothing to estimate."""
    size, count = len(names), 0
    triangle: Any = np.zeros((size + 1, size + 1))
    for batch in read.batches():
        count += len(batch.value)
        triangle = np.linalg.qr(np.concatenate([triangle.T, batch.stack], axis=1).T, "r")
    if count <= size + 1:
        raise InputError(f"{count} values are too few for {size} fixed effects. Add data.")
    triangle /= np.sqrt(count)
    norms = np.linalg.norm(triangle, axis=0)
    for j in np.flatnonzero(abs(np.diag(triangle)) <= 1e-9 * norms)[:1]:
        weights = abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * norms[:j]
        others = [names[i] for i in np.flatnonzero(weights > 1e-6 * norms[j])]
        others = [name for name in others if name != "intercept"]
        cause = f"a linear function of {', '.join(others)}" if others else "constant"
        if j == size:
            raise InputError(
                f"the response is {cause}, so there is no field to fit. "
                "Check data.columns.value and model.covariates."
            )
        raise InputError(
            f"covariate {names[j]} is {cause}. Remove it from model.covariates."
        ).concerning(names[j])
    basis = np.linalg.inv(triangle[:size, :size])
    effects = basis @ triangle[:size, size]
    autocorrelation = _autocorrelation(read, effects)
    return Regression(effects, basis, norms[size], abs(triangle[size, size]), autocorrelation)


def _autocorrelation(read: Reader, effects: Array) -> float:
    """Of the residuals at one site and consecutive times; a half if there is no such pair.

    Each row is paired with the first of its site's rows at the next time.
    """
    sums, cells, residual = np.zeros(2), np.zeros(0, np.int64), np.zeros(0)
    for batch in read.batches():
        if len(batch.value):
            cells = np.concatenate([cells, (batch.time_index << 32) + batch.site_index])
            residual = np.concatenate([residual, np.r_[-effects, 1.0] @ batch.stack])
            following = cells + (1 << 32)
            rows = np.searchsorted(cells, following).clip(max=len(cells) - 1)
            paired = cells[rows] == following
            before, after = residual[paired], residual[rows[paired]]
            sums += before @ after, (before @ before + after @ after) / 2
            last = np.searchsorted(cells, batch.time_index[-1] << 32)
            cells, residual = cells[last:], residual[last:]
    return float(sums[0] / sums[1]) if sums[1] else 0.5
