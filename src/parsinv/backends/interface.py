"""What the objective asks of a back end.

The unknowns are one flat vector x: the field, the lasting terms, and then the effects in the
regression's basis. A stack of vectors has one in each row. Σ₀ and Σ are the prior and the
posterior covariance, and D is one of the model's operators, in the order of `Model.derivatives`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from parsinv.backends.responses import Responses
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.linalg.parallel import Team
from parsinv.posterior.marginals import Marginals

T = TypeVar("T")


@dataclass(frozen=True)
class Need:
    """What an evaluation is for: the gradient to about `tolerance` posterior sd of θ.

    Its traces come from a selected inverse if `invert`, and else from probes: the standing ones,
    or the fresh `batch` of that number. `curvature` asks for the information too.
    """

    tolerance: float
    invert: bool = False
    curvature: bool = False
    batch: int = 0


class Traces(NamedTuple):
    """tr((Σ₀ - Σ) D) by operator, or a part of that; and if asked, the linear predictors'
    `variances`. Each sampled part has a table in `draws`. A row of it holds one draw's traces,
    followed by its products of the variances with the rows `against`.
    """

    values: Array
    variances: Array | float = 0.0
    draws: tuple[Array, ...] = ()

    def plus(self, other: "Traces") -> "Traces":
        return Traces(
            self.values + other.values, self.variances + other.variances, self.draws + other.draws
        )


class Posterior(Protocol):
    """The Gaussian posterior at one θ, in which each observation has a weight."""

    @property
    def log_ratio(self) -> float | None:
        """log |Σ₀| - log |Σ|, if it is known."""

    def solve(self, loads: Array, tolerance: float, reduction: float) -> Array:
        """Σ times a stack, until the error is below `tolerance` sd or has fallen by `reduction`."""

    def forms(self, x: Array, loads: Array) -> tuple[Array, Array]:
        """With g = D x for each operator: gᵀ Σ₀ g, and the same in Σ for g followed by `loads`."""

    def traces(self, need: Need, against: Array | None, on_sds: Array | None) -> Traces:
        """With variances unless `against` is None. `on_sds` takes an error in the traces to that
        of θ in sds, and is given wherever `Backend.needs_information`.
        """

    def leverages(self) -> Array:
        """Of a rank's Gaussian values. They may be noisy, but their sums are unbiased."""


class LeastSquares(NamedTuple):
    """The mode `x` for `rows` Gaussian values, each of the precision τ w.

    `deviance` is Σ τ w (y - A x)² + xᵀ Σ₀⁻¹ x. `log_weights`, Σ log w, comes with a `log_ratio`.
    """

    x: Array
    posterior: Posterior
    rows: int
    deviance: float
    log_weights: float = np.nan


class Latent(Protocol):
    """The unknowns at one θ, with their prior and their design A."""

    @property
    def responses(self) -> Responses: ...

    def signal(self, x: Array) -> Array:
        """A x, the linear predictors, for a stack."""

    def gather(self, values: Array) -> Array:
        """The transpose of `signal`."""

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        """The field by time and node, the lasting terms and the effects, for a stack."""

    def inner(self, left: Array, right: Array) -> Array:
        """All inner products between two stacks."""

    def pull(self, x: Array) -> Array:
        """The prior precision times one vector."""

    def images(self, x: Array) -> Array:
        """D x for one vector, by operator."""

    def forms(self, left: Array, right: Array) -> Array:
        """leftᵀ D right, by pair of vectors and operator."""

    def least_squares(self, need: Need) -> LeastSquares:
        """For the Gaussian family, which needs no more of the observations than their sums."""

    def linearise(self, weights: Array, tolerance: float, final: bool = False) -> Posterior:
        """Unless the weights are `final`, the result serves for solves alone."""

    def marginals(
        self, weights: Array | None, values: Array | None
    ) -> tuple[Marginals, Callable[[], Array]]:
        """For Gaussian `values` of these precisions; by default, the observations themselves.

        The function gives the linear predictors' variances.
        """


class Backend(Protocol):
    """`kept` is what an evaluation leaves for the next, and what a checkpoint saves.

    The information may be kept while θ stays within `information_reach`. For the final posterior,
    the latent mode is found to `mode_tolerance` sd.
    """

    source: Source
    team: Team
    kept: dict[str, Array]
    information_reach: float
    mode_tolerance: float

    def at(self, theta: Array) -> Latent: ...

    def start(self) -> Array:
        """Least squares, with nothing in the field."""

    def needs_information(self, need: Need) -> bool: ...

    def on_ranks(self, work: Callable[[Need], T], need: Need) -> T:
        """Has the ranks that hold the problem do the `work`, and gives all of them the result."""


def recall(kept: dict[str, Array], name: str, theta: Array, reach: float = 0.0) -> Array | None:
    """What `keep` left at a θ within `reach` of this one."""
    near = name in kept and abs(theta - kept[f"{name}_at"]).max() <= reach
    return kept[name] if near else None


def starts(kept: dict[str, Array]) -> dict[str, Array]:
    """The part of `kept` that only starts solves, and so also serves under other weights."""
    results = {name for name in kept if name.endswith(("_at", "_theta")) or f"{name}_at" in kept}
    return {name: value for name, value in kept.items() if name not in results}


def keep(kept: dict[str, Array], name: str, theta: Array, value: Array) -> Array:
    kept[f"{name}_at"], kept[name] = theta.copy(), value
    return value
