"""What newer values change in a posterior, from the last steps alone.

Given the lasting terms and the effects, the field is Markov in time, so new values move it only
near them. That is found on a window, once with the old values and once with all. The stored
posterior gains the difference, and new steps take over what the window misses at the last old one:
above all the variance that the lasting terms explain. Those terms and the effects stay as they are.
"""

from dataclasses import replace

import numpy as np

from parsinv.backends.iterative.engine import Engine
from parsinv.backends.iterative.problem import load_problem
from parsinv.backends.method import Method
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.data.design.batches import Batch, Reader
from parsinv.linalg.parallel import Team
from parsinv.model.model import Model
from parsinv.posterior.prediction import Moments, Posterior

_RANGES, _FEWEST_STEPS = 2.0, 6
"""The window reaches back so many ranges. The correlation is then 0.02, even without data."""

_MOST_SHARE = 0.25
"""Of the period. A longer window saves too little."""

_MOST_CARRIED, _CARRIED_SHARE = 10, 0.02
"""In steps, and as a share of the period. More would move the lasting terms noticeably."""

_REDUCTION = 1e-5
"""Of the solves. The two means are subtracted, and each is some tens of its sds."""


def window_of(
    source: Source, method: Method, theta: Array, changed: range, whole: int
) -> range | None:
    """The steps to work on, if a window serves. Values were added at the steps `changed`, and the
    last whole posterior had values up to the step `whole`.
    """
    model, knots = source.model, source.time_mesh
    reach = model.parameters.by_name(theta).get("range_time", 0) / knots.step
    first = changed.start - int(np.clip(_RANGES * reach, _FEWEST_STEPS, knots.count))
    fresh = changed.stop - 1 - whole <= min(_MOST_CARRIED, _CARRIED_SHARE * whole)
    plain = model.gaussian and not (
        model.factored or method.partition.patch.any() or method.plan.strict
    )
    return (
        range(first, knots.count)
        if plain and fresh and changed.stop - first < _MOST_SHARE * whole
        else None
    )


def continued(
    old: Source,
    new: Source,
    method: Method,
    theta: Array,
    stored: Posterior,
    window: range,
    anchor: int,
) -> Moments:
    """The moments on the `window`, which ends with the `new` knots. Later steps continue from the
    step `anchor`, which the `old` values still surround.
    """
    stop = min(anchor + 1 + old.field.bandwidth, old.time_mesh.count)
    before = _given(old.window(window.start, stop), method, theta, stored)
    after = _given(new.window(window.start, window.stop), method, theta, stored)
    kept, steps = (
        stored.moments(slice(window.start, anchor + 1)),
        np.minimum(window, anchor) - window.start,
    )
    parts = (
        a + (k[..., steps, :] - b[..., steps, :])
        for a, k, b in zip(after, kept[:4], before, strict=True)
    )
    mean, loading, same, following = parts
    return Moments(mean, loading, same, following)


def _given(source: Source, method: Method, theta: Array, stored: Posterior) -> list[Array]:
    """The first four of `Moments`, given the lasting terms as the `stored` effects have them."""
    lasting, effects, whole = stored.lasting, len(stored.effect_mean), source.model

    def read(times: slice) -> Batch:
        batch = source.read.rows(times)
        batch.value[:] -= stored.effect_mean @ batch.covariates
        if lasting:
            rows = source.design(batch).on_lasting(lasting.unknowns).matrix(lasting.unknowns.size)
            batch.stack[:] -= (rows @ np.vstack([lasting.loading, lasting.mean]).T).T
        return batch

    model = Model(whole.field, whole.likelihood)
    regression = replace(source.regression, effects=np.zeros(effects), basis=np.eye(effects))
    alone = replace(
        source,
        model=model,
        components=None,
        regression=regression,
        read=Reader(read, source.read.starts),
    )
    own = theta[[*whole.places(whole.field), *whole.places(whole.likelihood)]]
    engine = Engine(
        load_problem(alone, Team()), replace(method, plan=replace(method.plan, inversion="exact"))
    )
    system = engine.posterior(own)
    fields = system.solved(model.noise_precision(own) * engine.problem.loads, 0.0, _REDUCTION)
    inverse = engine.invert(system, [])
    return [fields[0], fields[1:], inverse.same, inverse.following]
