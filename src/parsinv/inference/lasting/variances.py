"""The covariance that is owed to the lasting terms: exact, or sampled to an accuracy.

Loads from the prior and from the data are drawn apart. The first move d much and the coarse
problem follows them closely; the second move it little. So neither leaves much noise.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.inference.engine import LASTING_SAMPLES, Method
from parsinv.inference.lasting.slots import cross_products
from parsinv.inference.lasting.state import LastingState
from parsinv.inference.lasting.watch import Watch
from parsinv.linalg.lasting.tally import LastingTally, Owed
from parsinv.linalg.selected.refinement import STANDARD_ERRORS
from parsinv.linalg.selected.tally import SelectedInverse

_FIRST_SAMPLES = 12
_MAX_SAMPLES = 256
_SAMPLED_UNKNOWNS = 40_000_000
"""On large problems the samples stop growing at this many unknowns in all."""

_SINGLE_UNKNOWNS = 100_000
_TOLERANCE = 3e-3
"""The solver's error in a draw, in posterior sd for each unknown."""


@dataclass(frozen=True)
class Variances:
    """`error` is the standard error of the field's variance, and `site_error` the largest relative
    one of the signal's sd at a site, on this rank's steps.
    """

    owed: Owed
    error: Array | float = 0.0
    site_error: float = 0.0
    samples: int = 0


def lasting_variances(state: LastingState, method: Method, given: SelectedInverse) -> Variances:
    """`given` is the field's covariance given v."""
    problem, joint, plan = state.problem, state.joint, method.plan
    space, coupling = problem.space, problem.coupling
    unknowns = coupling.rows.total * coupling.nodes
    within = sp.triu(space.wanted[space.size :, space.size :])
    tally = LastingTally(
        joint.coarse,
        problem.unknowns.mesh.edges,
        cross_products(problem.unknowns, coupling.corners, coupling.weights),
        np.column_stack(within.coords),
        np.float64 if method.exact or unknowns < _SINGLE_UNKNOWNS else np.float32,
    )
    if method.exact:
        for columns in joint.columns():
            tally.add(columns)
        return Variances(tally.result())

    watch, key = Watch(problem, given, method.focus), (method.seed, LASTING_SAMPLES)
    most = int(np.clip(_SAMPLED_UNKNOWNS // unknowns, 2 * _FIRST_SAMPLES, _MAX_SAMPLES))
    wanted, goal = _FIRST_SAMPLES if plan.grow_samples else plan.samples, method.accuracy
    batch, tolerance = max(1, min(joint.whole.batch, 12) // 2), _TOLERANCE * np.sqrt(unknowns)
    while watch.count < wanted:
        numbers = range(watch.count, min(wanted, watch.count + batch))
        loads = np.concatenate([state.prior_loads(key, numbers), state.data_loads(key, numbers)])
        draws = joint.deviations(loads, tolerance)
        tally.add(draws.values, draws.controls)
        watch.add(draws)
        if watch.count == wanted and plan.grow_samples:
            worst = max(coupling.rows.team.collect(watch.worst()))
            log.info("  lasting terms: %d samples, error up to %.2g%%", wanted, 100 * worst)
            if (excess := STANDARD_ERRORS * worst / goal) > 1:
                wanted = min(most, int(np.clip(1.1 * excess**2, 1.3, 3) * wanted))
    return Variances(tally.result(wanted), watch.field_error(), watch.site_error(), wanted)
