"""The preconditioned Lanczos sampler (Algorithm 5; Chow and Saad 2014)."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh_tridiagonal

from parsinv.base.arrays import Array
from parsinv.errors import NumericalError
from parsinv.linalg.parallel import Team
from parsinv.linalg.solvers.krylov import MAX_STEPS, Operator, SplitPreconditioner, dots


def lanczos_sample(
    team: Team,
    apply: Operator,
    preconditioner: SplitPreconditioner,
    noise: Array,
    tolerance: float,
    max_stored: int,
) -> Array:
    """L⁻ᵀ (L⁻¹ Q L⁻ᵀ)^(-1/2) z for each z in the stack `noise`; its covariance is Q⁻¹.

    Stops when the relative residual of the linear system on the same Krylov space is below
    `tolerance`. A basis longer than `max_stored` is not kept, but generated a second time.
    """
    count = len(noise)
    length = np.sqrt(dots(team, noise, noise))

    def process() -> Iterator[tuple[Array, Array, Array]]:
        current = noise / _spread(length, noise)
        previous, beta = current, np.zeros(count)
        for _ in range(MAX_STEPS):
            image = preconditioner.whiten(apply(preconditioner.colour(current)))
            current = current.astype(image.dtype, copy=False)
            image -= _spread(beta, image) * previous.astype(image.dtype, copy=False)
            alpha = dots(team, image, current)
            image -= _spread(alpha, image) * current
            beta = np.sqrt(dots(team, image, image))
            yield current, alpha, beta
            image /= _spread(np.where(beta > 0, beta, 1), image)
            previous, current = current, image
        raise NumericalError(f"the Lanczos sampler did not converge in {MAX_STEPS} steps")

    basis: list[Array] = []
    alphas, betas = [], [np.zeros(count)]
    pivot, residual, sizes = np.ones(count), np.ones(count), np.zeros(count, int)
    for vector, alpha, beta in process():
        going = sizes == 0
        pivot = np.where(going, alpha - betas[-1] ** 2 / pivot, 1)
        if not (pivot > 0).all():
            raise NumericalError("the matrix is not positive definite")
        residual *= np.where(going, beta / pivot, 0)
        alphas.append(alpha)
        betas.append(beta)
        basis = [*basis, vector] if len(alphas) <= max_stored else []
        sizes[going & (residual < tolerance)] = len(alphas)
        if sizes.all():
            break

    weights = np.zeros((len(alphas), count))
    diagonal, beside = np.array(alphas), np.array(betas)
    for c, size in enumerate(sizes):
        values, vectors = eigh_tridiagonal(diagonal[:size, c], beside[1:size, c])
        weights[:size, c] = length[c] * vectors @ (vectors[0] / np.sqrt(values))
    total = np.zeros(noise.shape)
    for weight, vector in zip(weights, basis or (v for v, _, _ in process()), strict=False):
        total += _spread(weight, vector) * vector
    return preconditioner.colour(total)


def _spread(values: Array, stack: Array) -> Array:
    return values.astype(stack.dtype).reshape(-1, *[1] * (stack.ndim - 1))
