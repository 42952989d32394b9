"""Ordinary least squares on the covariates: it centres and scales the problem, and starts θ."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from parsinv.base.arrays import Array
from parsinv.errors import InputError

Reader = Callable[[slice], tuple[Array, list[Array]]]
"""For a range of observation times: the values (time, site), NaN where there are none to fit,
and the covariates, intercept first, each of a shape that broadcasts to that of the values."""

_CHUNK_CELLS = 1 << 19


def chunks(times: range, sites: int) -> Iterator[slice]:
    size = max(1, _CHUNK_CELLS // sites)
    return (slice(t, min(t + size, times.stop)) for t in times[::size])


def stacked(read: Reader, times: slice) -> tuple[Array, Array]:
    """Which values are observed, and (covariates then values, time, site), zero elsewhere."""
    values, covariates = read(times)
    observed = np.isfinite(values)
    stack = np.zeros((len(covariates) + 1, *values.shape))
    for layer, source in zip(stack, [*covariates, values], strict=True):
        np.copyto(layer, source, where=observed)
    return observed, stack


@dataclass(frozen=True)
class Regression:
    """The least-squares `effects`, and a `basis` B for which X B has orthonormal columns."""

    effects: Array
    basis: Array
    response_rms: float
    residual_sd: float
    autocorrelation: float

    @property
    def mixing(self) -> Array:
        """Takes (covariates, value) to (residual, covariates in the basis)."""
        return np.block([[-self.effects, 1.0], [self.basis.T, np.zeros((len(self.basis), 1))]])


def regress(read: Reader, shape: tuple[int, int], names: list[str]) -> Regression:
    """Fit by a streaming QR factorisation. Refuses data that leave nothing to estimate."""
    size, count = len(names), 0
    triangle: Any = np.zeros((size + 1, size + 1))
    for times in chunks(range(shape[0]), shape[1]):
        observed, stack = stacked(read, times)
        count += int(observed.sum())
        triangle = np.linalg.qr(np.concatenate([triangle, stack.reshape(size + 1, -1).T]), "r")
    if count <= size + 1:
        raise InputError(f"{count} values are too few for {size} fixed effects. Add data.")
    triangle /= np.sqrt(count)
    norms = np.linalg.norm(triangle, axis=0)
    for j in np.flatnonzero(abs(np.diag(triangle)) <= 1e-9 * norms)[:1]:
        weights = abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * norms[:j]
        others = [names[i] for i in np.flatnonzero(weights > 1e-6 * norms[j]) if i]
        cause = f"a linear function of {', '.join(others)}" if others else "constant"
        if j == size:
            raise InputError(
                f"the response is {cause}, so there is no field to fit. "
                "Check data.columns.value and model.covariates."
            )
        raise InputError(f"covariate {names[j]} is {cause}. Remove it from model.covariates.")
    basis = np.linalg.inv(triangle[:size, :size])
    effects = basis @ triangle[:size, size]

    sums = np.zeros(2)
    for times in chunks(range(shape[0] - 1), shape[1]):
        observed, stack = stacked(read, slice(times.start, times.stop + 1))
        residual = np.tensordot(np.r_[-effects, 1.0], stack, 1)
        squares = residual[1:] ** 2 * observed[:-1] + residual[:-1] ** 2 * observed[1:]
        sums += np.sum(residual[1:] * residual[:-1]), squares.sum() / 2
    autocorrelation = sums[0] / sums[1] if sums[1] else 0.5
    return Regression(effects, basis, norms[size], abs(triangle[size, size]), autocorrelation)
