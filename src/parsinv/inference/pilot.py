"""Each site's noise level, from a rough fit before the real one.

A squared residual over 1 - leverage estimates the noise's variance (Lee and Nelder 2006). The
levels are the same at all times, so the preconditioner's average day holds them exactly.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from parsinv.backends.interface import Backend, Need, starts
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.inference.objective import Objective, Point
from parsinv.inference.optimiser.restriction import PROBE, Restriction
from parsinv.inference.optimiser.trust_region import maximise
from parsinv.linalg.parallel import Team
from parsinv.linalg.rows import even_bounds
from parsinv.posterior.log_variance import NoiseTerms
from parsinv.posterior.noise import NoiseLevels

_ROUNDS = 2
"""In the first, a noisy site still pulls the field towards itself, and away from its neighbours.
One part of a long period is enough to show that.
"""

_TOLERANCE = 10.0
"""Of a large fit's mean, in sds over all its unknowns together. A residual hardly shows it."""

_ROUGHLY, _MOST_STEPS = 0.1, 15
"""Times the root of the number of values, in posterior sds: θ is then within about a tenth."""

_LAST_STEP = 0.5
"""The Newton step that is left costs nothing, and up to this length it is safe to take untried."""

_AT_ONCE = 1 << 20
"""Values that are held and fitted together. A longer record is taken in parts."""


def noise_levels(
    source: Source,
    terms: NoiseTerms,
    target: Restriction,
    load: Callable[[Source, Team], Backend],
    team: Team,
    windows: bool,
    warm: dict[str, Array],
) -> tuple[NoiseLevels, Array]:
    """With the rough θ, from which the real search can start. `load` builds a back end, which can
    work on parts of the period if it has `windows`. The `target` gives θ's start and bounds.

    `warm` receives solutions from which a back end for the whole period can start.
    """
    parts = list(_parts(source)) if windows else [source]
    theta, levels = target.start, np.ones(len(source.faces))
    goal = _ROUGHLY * np.sqrt(terms.components.counts.sum() / len(parts))

    def own_parts() -> Array:
        """Each rank takes whole parts, since all ranks would repeat much of a part's set-up."""
        backends = (load(part.weighted(levels), Team()) for part in parts[team.rank :: team.size])
        return sum(map(partial(_sums, terms, theta), backends), np.zeros(sums.shape))

    for number in range(_ROUNDS):
        if number and len(parts) > 1:
            sums = team.sum(team.together(own_parts))
        else:
            backend = load(parts[0].weighted(levels), team)
            backend.kept |= warm
            if number == 0 and target.free.any():
                theta = _climb(backend, target, goal)
            sums = _sums(terms, theta, backend)
            warm |= starts(backend.kept) if len(parts) == 1 else {}
            del backend
        counts, squares, freedom = sums
        # The probes' noise could leave a few values no freedom at all.
        found = NoiseLevels.fit(terms, counts, squares / freedom.clip(0.01 * counts.clip(1)))
        levels = found.sites
    low, high = np.sqrt(np.quantile(levels[terms.components.counts > 0], [0.05, 0.95]))
    log.info("  noise: nine sites in ten have %.2g to %.2g times noise_sd", low, high)
    return found, theta


def _parts(source: Source) -> Iterator[Source]:
    """The parts of the period that have values, the one with most first."""
    steps = source.time_mesh.count
    count = int(np.clip(source.read.starts[-1] // _AT_ONCE, 1, max(steps // 365, 1)))
    if count == 1:
        yield source
        return
    knot = source.time_mesh.locate(source.times).index[:, 0]
    values = sum(np.bincount(knot[b.time_index], minlength=steps) for b in source.read.batches())
    spans = {
        ends: np.sum(np.asarray(values)[slice(*ends)])
        for ends in pairwise(even_bounds(steps, count))
    }
    yield from (
        source.window(*ends) for ends in sorted(spans, key=lambda e: -spans[e]) if spans[ends]
    )


def _climb(backend: Backend, target: Restriction, goal: float) -> Array:
    objective = Objective(backend)

    def evaluate(_: str, theta: Array, need: Need) -> Point:
        return objective.evaluate(theta, need)

    slope = replace(target, evaluate=evaluate).slope(PROBE, rough=True)
    found = maximise(slope, target.origin, target.box, goal, _MOST_STEPS)
    step = target.box.step(found.at.x, found.at.gradient, found.curvature, _LAST_STEP)
    return target.theta(found.at.x + step)


def _sums(terms: NoiseTerms, theta: Array, backend: Backend) -> Array:
    """By run and site: the values, their squared residuals, and their 1 - leverage."""

    def work(need: Need) -> Array:
        latent = backend.at(theta)
        found, seen = latent.least_squares(need), latent.responses
        left, once = seen.value - latent.signal(found.x[None])[0], seen.counted > 0
        columns = seen.time, seen.site, left**2, 1 - found.posterior.leverages()
        return seen.team.sum(terms.sums(*(column[once] for column in columns)))

    return backend.on_ranks(work, Need(_TOLERANCE))
