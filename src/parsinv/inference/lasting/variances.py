"""The covariance that is owed to the lasting terms: exact, or probed to an accuracy."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array
from parsinv.base.progress import Progress, log
from parsinv.inference.engine import LASTING_SAMPLES, Method
from parsinv.inference.lasting.slots import cross_products
from parsinv.inference.lasting.state import LastingState
from parsinv.inference.lasting.watch import Watch
from parsinv.linalg.lasting.probing import Prober, colour
from parsinv.linalg.lasting.tally import LastingTally, Owed
from parsinv.linalg.selected.refinement import STANDARD_ERRORS
from parsinv.linalg.selected.tally import SelectedInverse

_PROBES = 54
"""In one round. Long periods get half as many, since their site effects are better known."""

_FEWEST_COLOURS = 8
_LONG_STEPS = 1000
_MOST_ROUNDS = 8
_SINGLE_UNKNOWNS = 100_000


@dataclass(frozen=True)
class Variances:
    """`error` is the standard error of the field's variance, and `site_error` the largest relative
    one of the signal's sd at a site, on this rank's steps.
    """

    owed: Owed
    error: Array | float = 0.0
    site_error: float = 0.0
    probes: int = 0


def lasting_variances(state: LastingState, method: Method, given: SelectedInverse) -> Variances:
    """`given` is the field's covariance given v."""
    problem, joint, plan = state.problem, state.joint, method.plan
    space, coupling = problem.space, problem.coupling
    unknowns = coupling.rows.total * coupling.nodes
    within = sp.triu(space.wanted[space.size :, space.size :])
    tally = LastingTally(
        space,
        problem.unknowns.mesh.edges,
        cross_products(problem.unknowns, coupling.corners, coupling.weights),
        np.column_stack(within.coords),
        np.float64 if method.exact or unknowns < _SINGLE_UNKNOWNS else np.float32,
    )
    if method.exact:
        for columns in joint.columns():
            tally.add(columns, columns)
        return Variances(tally.result())

    sites = np.flatnonzero(problem.counts)
    points = np.einsum(
        "sc,scd->sd", coupling.weights, problem.unknowns.mesh.nodes[coupling.corners]
    )
    profiles, long = problem.at_knots.shape[1], coupling.rows.total > _LONG_STEPS
    colours = max(_FEWEST_COLOURS, _PROBES // profiles // (1 + long))
    # Where each site can have a probe of its own, one round has no noise.
    colours, noisy = (colours, True) if len(sites) > 2 * colours else (len(sites), False)
    energy = (problem.at_knots**2).mean(axis=0).clip(1e-300) * problem.counts.max()
    sharpness = np.tile(joint.field.matrix.precision * energy, len(points))
    prober, watch = (
        Prober(joint, sharpness, method.accuracy / 2),
        Watch(problem, given, method.focus),
    )
    rng, wanted = np.random.default_rng([method.seed, LASTING_SAMPLES]), 1 + noisy
    while watch.rounds < wanted:
        chosen, signs = np.full(len(points), -1), rng.choice([-1.0, 1.0], (profiles, len(points)))
        chosen[sites] = colour(points[sites], colours, rng)
        progress = Progress("probing the lasting terms", colours * profiles)
        for probes in _batches(chosen, signs, max(1, min(joint.whole.batch, 12) // 2)):
            products = prober.missed(probes)
            tally.add(*products)
            watch.add(*products)
            progress.advance(len(probes))
        watch.end_round()
        if noisy and watch.rounds == wanted and plan.grow_samples:
            worst = max(coupling.rows.team.collect(watch.worst()))
            if STANDARD_ERRORS * worst > method.accuracy and wanted < _MOST_ROUNDS:
                log.info("  Monte Carlo error up to %.2g%% of an sd: probing again", 100 * worst)
                wanted += 1
    tally.average(wanted, joint.coarse.covariance)
    errors = (watch.field_error(), watch.site_error()) if noisy else (0.0, 0.0)
    return Variances(tally.result(), *errors, wanted * colours * profiles)


def _batches(colours: Array, signs: Array, size: int) -> Iterator[Array]:
    """A probe on w for each colour and profile. `signs` is (profile, site)."""
    every = list(product(range(colours.max() + 1), range(len(signs))))
    for first in range(0, len(every), size):
        some = every[first : first + size]
        probes = np.zeros((len(some), *signs.T.shape))
        for probe, (chosen, profile) in zip(probes, some, strict=True):
            probe[:, profile] = signs[profile] * (colours == chosen)
        yield probes.reshape(len(some), -1)
