"""Joint samples from the posterior of the field and the fixed effects."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.base.progress import Progress
from parsinv.inference.engine import JOINT_SAMPLES
from parsinv.inference.prediction import Posterior, Targets
from parsinv.linalg.solvers.system import System


def mean_and_loading(system: System, posterior: Posterior) -> tuple[Array, Array]:
    """What sampling needs of the moments on this rank's steps."""
    moments = posterior.moments(system.matrix.rows.own)
    return moments.mean, moments.loading


def joint_samples(
    system: System,
    posterior: Posterior,
    count: int,
    seed: int,
    known: tuple[Array, Array] | None = None,
) -> Iterator[tuple[Array, Array]]:
    """Yield (this rank's steps of the field, the effects). Sample k depends on `seed` and k alone.

    The effects are drawn from their marginal, and the field given them by the Lanczos sampler.
    `known` is `mean_and_loading`, if the caller has read it.
    """
    mean, loading = known or mean_and_loading(system, posterior)
    root = np.linalg.cholesky(posterior.effect_covariance)
    rng, progress = np.random.default_rng([seed, JOINT_SAMPLES]), Progress("joint samples", count)
    for batch, _ in system.sample((seed, JOINT_SAMPLES, 1), range(count)):
        for deviation in batch:
            shift = root @ rng.standard_normal(len(root))
            yield mean - np.tensordot(shift, loading, 1) + deviation, posterior.effect_mean + shift
            progress.advance()


def target_matrix(targets: Targets, nodes: int, steps: int) -> Sparse:
    """From the flat field to the targets. Rows of unusable targets are NaN."""
    columns = targets.time.index[:, :, None] * nodes + targets.space.index[:, None, :]
    weights = targets.time.weights[:, :, None] * targets.space.weights[:, None, :]
    rows = np.repeat(np.arange(len(columns)), 6)
    return sp.csr_array((weights.ravel(), (rows, columns.ravel())), (len(columns), nodes * steps))
