"""Sample paths at some places: the expected value and a new observation, one time after another."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.design.covariates import side_by_side
from parsinv.linalg.kernel import kernel
from parsinv.model.meshes.projection import Interpolation
from parsinv.posterior.design import Design
from parsinv.results.fitted import Fitted, Places
from parsinv.results.indices.spool import Spool, table
from parsinv.results.variation import variation

_ROWS_AT_ONCE, _MOST_TIMES = 1 << 15, 400
"""Of the design. Fewer take more calls, and more outgrow the processor's cache."""

_POOL = 1 << 20
"""Noise is cut at random from a pool of so many numbers, which takes a tenth of drawing it anew.
Two values then share theirs once in as many times.
"""


@lru_cache(3)
def _pools(seed: int, samples: int, dofs: tuple[float, ...]) -> tuple[Array, Array]:
    """Standard normals, and for each of `dofs` what turns them into Student's t of variance 1."""
    rng, size = np.random.default_rng([seed, 3]), _POOL + samples
    white = rng.standard_normal(size, np.float32)
    tails = [
        np.sqrt((n - 2) / rng.chisquare(n, size)) if n < np.inf else np.ones(size) for n in dofs
    ]
    return white, np.array(tails, np.float32)


def evening_of(
    fit: Fitted, places: Places, columns: Mapping[str, Array | float], times: Array
) -> Array:
    """What the variance between the nodes multiplies each place's sd by, over these `times`."""
    ratios = np.ones((len(times), len(places.faces)), np.float32)
    if fit.study.model.fills_between_nodes and fit.family.link.identity:
        for ratio, time in zip(ratios, times[:, None], strict=True):
            _, sd, between = fit.moments(fit.repeated(places, time, columns))
            ratio[:] = np.sqrt(1 + np.nan_to_num(between / sd**2))
    return ratios.mean(axis=0)


def paths(
    fit: Fitted,
    spool: Spool,
    places: Places,
    columns: Mapping[str, Array | float],
    times: Array,
    kinds: Collection[str],
    evening: Array,
    number: int | None = None,
) -> Iterator[tuple[Array, dict[str, Array]]]:
    """For each time: which places are usable, and (place, sample) values of the `kinds`, expected
    and observations. The expected value's spread is multiplied by each place's `evening`.

    A new site keeps its own effects throughout. With a `number` to seed them, those and the noise
    are independent between the places. Without, all places share them: each place's distribution is
    the same, and a map has no speckle.
    """
    if fit.presence and spool.presence and places.presence:
        shared = columns, times, kinds, evening, number
        own_part = paths(fit, spool, places._replace(presence=None), *shared)
        other = paths(fit.presence, spool.presence, places.presence, *shared)
        for (usable, amounts), (also, chances) in zip(own_part, other, strict=True):
            yield usable & also, {kind: amounts[kind] * chances[kind] for kind in kinds}
        return
    rng, count = np.random.default_rng([spool.seed, 2, number or 0]), len(places.faces)
    apart, components = (
        1 if number is None else count,
        len(fit.unknowns.term) if fit.unknowns else 0,
    )
    white = rng.standard_normal((apart * components, spool.samples))
    own = table(np.pad(white / white.std(axis=1, ddof=1, keepdims=True), ((0, 0), (1, 0))))
    unseen = np.broadcast_to(np.arange(len(own)).reshape(apart, components), (count, components))
    size = int(np.clip(_ROWS_AT_ONCE // count, 1, _MOST_TIMES))
    for some in np.split(times, range(size, len(times), size)):
        design = fit.repeated(places, some, columns)
        stretch = _Stretch(fit, spool, design, own, unseen, evening)
        for first in range(0, len(some) * count, count):
            rows, cuts = slice(first, first + count), rng.integers(_POOL, size=(apart, 2))
            found = stretch.values(rows, kinds, cuts.repeat(count // apart, axis=0))
            if "observations" in found and not fit.hyperparameters.model.gaussian:
                eta, scatter = found["observations"].astype(float), np.random.default_rng(cuts[0])
                found["observations"] = fit.family.draw(fit.family_theta, eta, np.ones(1), scatter)
            yield stretch.usable[rows], found


class _Stretch:
    """The design of some places at some times, with the tables of the samples that it reads.

    `unseen` has each place's rows of `own`, the white noise behind a new site's effects.
    """

    def __init__(
        self, fit: Fitted, spool: Spool, design: Design, own: Array, unseen: Array, evening: Array
    ) -> None:
        self._fit, self._spool, self.usable = fit, spool, design.usable
        (count, components), total = unseen.shape, len(self.usable)
        nodes, local = np.unique_inverse(design.space.index[:count])
        space = replace(design.space, index=np.tile(local, (total // count, 1)))
        first, stop = int(design.time.index.min()), int(design.time.index.max()) + 1
        on_field = replace(design, space=space).counted_from(first).on_field(len(nodes))
        entries, sds = design.covariates, [sd for sd, _ in fit.unseen(design)]
        assert not isinstance(entries, np.ndarray)
        on_effects = Interpolation(*(x.reshape(total, -1) for x in (entries.indices, entries.data)))
        on_own = Interpolation(
            np.tile(unseen, (total // count, 1)), side_by_side(sds[:components], total)
        )
        on_lasting = design.on_lasting(fit.unknowns) if fit.unknowns else on_own
        self._rows = [_plain(rows) for rows in (on_field, on_effects, on_lasting, on_own)]
        self._tables = spool.field(nodes, first, stop), spool.effects, spool.lasting, own

        varying, scatter = variation(fit, design), sum(sd**2 for sd in sds[components:])
        if fit.hyperparameters.model.gaussian:
            scatter += varying.level * fit.family.variance(
                fit.family_theta, np.zeros(1), np.ones(1)
            )
        wider = varying.scale * np.tile(evening, total // count)
        numbers = side_by_side(
            [
                np.asarray(x)
                for x in (varying.shift + design.offset, wider, varying.scale, np.sqrt(scatter))
            ],
            total,
        )
        self._numbers = np.array(np.nan_to_num(numbers), np.float32, order="C")
        self._site_sd = np.sqrt(sum(sd**2 for sd in sds) + np.zeros(total))[:, None]
        dofs, self._tailed = np.unique_inverse(
            np.full(total, np.inf) if varying.dof is None else varying.dof
        )
        self._white, self._tails = _pools(spool.seed, spool.samples, tuple(dofs))

    def values(self, rows: slice, kinds: Collection[str], cuts: Array) -> dict[str, Array]:
        """As `sample_targets` has them, but for a family's own scatter. Each row's noise and tails
        begin at its `cuts` of the pools.
        """
        spool, numbers = self._spool, self._numbers[rows]
        found = {
            kind: np.empty((len(numbers) * (kind in kinds), spool.samples), np.float32)
            for kind in ("expected", "observations")
        }
        index, weights = (tuple(x[rows] for x in part) for part in zip(*self._rows, strict=True))
        noise = self._white, self._tails, self._tailed[rows], cuts
        _combine(index, weights, self._tables, numbers, *noise, *found.values())
        if "expected" in kinds:
            found["expected"] = self._fit.family.link.mean(
                found["expected"], self._site_sd[rows], np.ones(1)
            )
        return {kind: found[kind] for kind in kinds}


def _plain(rows: Interpolation) -> tuple[Array, Array]:
    """Of one type and layout, so that the kernel is compiled once. Unusable rows add nothing."""
    weights = np.array(rows.weights, np.float32, order="C")
    weights[np.isnan(weights)] = 0
    return np.array(rows.index, np.int64, order="C"), weights


@kernel
def _combine(
    index: tuple[Array, ...],
    weights: tuple[Array, ...],
    tables: tuple[Array, ...],
    numbers: Array,
    white: Array,
    tails: Array,
    tailed: Array,
    cuts: Array,
    expected: Array,
    observations: Array,
) -> None:
    """The last of the `tables` bears on the observations alone."""
    total = np.empty(tables[0].shape[1], np.float32)
    for r in range(len(numbers)):
        total[:] = 0
        for part in range(3):
            _add_rows(index[part][r], weights[part][r], tables[part], total)
        mean, wider, scale, scatter = (
            total[-1] + numbers[r, 0],
            numbers[r, 1],
            numbers[r, 2],
            numbers[r, 3],
        )
        if len(expected):
            out = expected[r]
            for s in range(len(out)):
                out[s] = mean + wider * total[s]
        if len(observations):
            _add_rows(index[3][r], weights[3][r], tables[3], total)
            out, z, tail = observations[r], white[cuts[r, 0] :], tails[tailed[r], cuts[r, 1] :]
            for s in range(len(out)):
                out[s] = mean + scale * tail[s] * (total[s] + scatter * z[s])


@kernel
def _add_rows(index: Array, weights: Array, table: Array, total: Array) -> None:
    """Three at a time, as a triangle's corners come, so that the total is stored less often."""
    last = len(index) - 1
    for k in range(0, len(index), 3):
        j, i = min(k + 1, last), min(k + 2, last)
        a, b, c = weights[k], weights[j] * np.float32(j > k), weights[i] * np.float32(i > j)
        if a != 0 or b != 0 or c != 0:
            x, y, z = index[k], index[j], index[i]
            for s in range(len(total)):
                total[s] += a * table[x, s] + b * table[y, s] + c * table[z, s]
