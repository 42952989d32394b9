"""How a fit solves and inverts, how it shares out its memory, and its random streams."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from parsinv.base.arrays import Array
from parsinv.linalg.operators.kronecker import SpaceTimeMatrix
from parsinv.linalg.selected.partition import Partition
from parsinv.linalg.selected.refinement import Schedule
from parsinv.linalg.solvers.krylov import SplitPreconditioner
from parsinv.linalg.solvers.system import System

PIVOT_SHARE = 0.5
"""The share of the memory budget for the dense blocks of a subdomain."""

SOLVER_SHARE = 0.125
"""The share for the work vectors of the Krylov methods."""

MOST_PROBES = 32
"""Even a tiny field gets no more at a step, since an inversion is then cheap too."""

# The streams of random numbers under one seed.
POSTERIOR_SAMPLES, PRIOR_SAMPLES, PROBES, JOINT_SAMPLES, LASTING_PROBES, LASTING_SAMPLES = range(6)
LEVERAGES = 6


Factoring = Literal["dense", "banded", "dissected"]
"""The observations' covariance; or the precision, in the order of time or with space dissected."""


@dataclass(frozen=True)
class Plan:
    """The choices that do not depend on θ. `inference.plan` makes them.

    Attributes:
        gradients: `either` starts with probes, and turns to the factor if they get dearer.
        factoring: The cheapest for a gradient. It takes `factor_work` operations.
        posterior: The factor that gives the final posterior, unless the solves do.
        preconditioner: `spectral` diagonalises the mesh, and `sparse` the time steps.
        inversion: `exact` needs no samples, and `reduced` is RBMC on reduced bases.
        precision: Of the inversion. `single` gives way where its rounding would show.
        strict: The reference, which solves for each lasting unknown too, to tight tolerances.
        mixture: The factor that gives a posterior at each point of a rule over θ, if one is cheap.
    """

    gradients: Literal["factor", "probes", "either"]
    factoring: Factoring
    factor_work: float
    posterior: Factoring | Literal["iterative"]
    preconditioner: Literal["spectral", "sparse"]
    inversion: Literal["exact", "rbmc", "reduced"]
    precision: Literal["single", "double"]
    strict: bool
    mixture: Factoring | None = None

    @property
    def spectral(self) -> bool:
        return self.preconditioner == "spectral"

    def __str__(self) -> str:
        factor = f"a {self.factoring} factor"
        gradients = {"factor": factor, "probes": "probes", "either": f"probes or {factor}"}
        inversion = {"exact": "exact inversion", "rbmc": "RBMC", "reduced": "reduced RBMC"}
        sds = f"{inversion[self.inversion]} in {self.precision} precision"
        sds = sds if self.posterior == "iterative" else f"a {self.posterior} factor"
        solves = self.gradients != "factor" or self.posterior == "iterative"
        preconditioner = f", {self.preconditioner} preconditioner" * solves
        return f"gradients by {gradients[self.gradients]}, sds by {sds}{preconditioner}"


@dataclass(frozen=True)
class Method:
    """A plan, with the settings that the iterative back end follows it by.

    RBMC starts from the `schedule`, or with `foresee` from the overlap that the preconditioner
    would need. `focus` marks the nodes whose sd must meet `accuracy`.
    """

    plan: Plan
    partition: Partition
    schedule: Schedule
    foresee: bool
    accuracy: float
    focus: Array
    control: bool
    seed: int
    memory: float
    solver: Callable[[SpaceTimeMatrix, SplitPreconditioner, float], System] = System
