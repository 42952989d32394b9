"""Chooses the observations that a study withholds for validation."""

from dataclasses import replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.ghcn.alignment import Aligner
from parsinv.data.observations import Observations
from parsinv.errors import InputError
from parsinv.study.schema import ValidationSettings


def withhold(data: Observations, settings: ValidationSettings) -> Array:
    """A mask of the rows that the fit leaves out. With folds, the main fit uses them all."""
    if settings.folds:
        return np.zeros(len(data.value), bool)
    if data.moves is None:
        return _choose(data, settings)
    if data.moves.withheld is None:
        raise InputError("validation: the days were aligned without it. Run ingest again.")
    return np.isin(_cells(data), data.moves.withheld)


def align(dated: Observations, settings: ValidationSettings | None) -> Observations:
    """Align the days so that no withheld value bears on where a fitted one goes.

    The choice comes first, so the result carries it along for `withhold`.
    """
    aligner = Aligner(dated)
    rows, everyone = aligner.by_hour, np.ones(len(dated.sites.ids), bool)
    nothing = np.zeros(len(rows.value), bool)
    if settings is None or settings.folds:
        return aligner.align(nothing, everyone)[0]
    chosen = _choose(rows, settings)
    if settings.withhold == "stations":
        heard = np.bincount(rows.site_index[chosen], minlength=len(everyone)) == 0
        data = aligner.align(nothing, heard)[0]
        withheld = ~heard[data.site_index]
    elif settings.withhold == "blocks":
        block = np.arange(len(rows.times)) // settings.block_length
        out = np.isin(block, block[rows.time_index[chosen]])
        # The day after a block may move into it.
        data = aligner.align((out | np.r_[False, out[:-1]])[rows.time_index], everyone)[0]
        withheld = out[data.time_index]
    else:
        data, withheld = aligner.align(chosen, everyone)
    assert data.moves is not None
    return replace(data, moves=replace(data.moves, withheld=_cells(data)[withheld]))


def align_without(dated: Observations, out: Array) -> Observations:
    """The same for a fold: the stations that are `out` are aligned against the others."""
    aligner = Aligner(dated)
    return aligner.align(np.zeros(len(aligner.by_hour.value), bool), ~out)[0]


def assign_folds(data: Observations, settings: ValidationSettings) -> Array:
    """Each station's fold, or -1 if it has no values. There are no more folds than stations."""
    stations = np.unique(data.site_index[np.isfinite(data.value)])
    if len(stations) < 2:
        raise InputError("validation.folds: withholding the only station leaves nothing to fit.")
    fold = np.full(len(data.sites.ids), -1, np.int32)
    order = np.random.default_rng(settings.seed).permutation(stations)
    fold[order] = np.arange(len(stations)) % (settings.folds or 1)
    return fold


def _cells(data: Observations) -> Array:
    return data.time_index.astype(np.int64) * len(data.sites.ids) + data.site_index


def _choose(data: Observations, settings: ValidationSettings) -> Array:
    """The share is of stations, blocks, gaps or values."""
    observed = np.isfinite(data.value)
    rng = np.random.default_rng(settings.seed)

    def some(available: Array) -> Array:
        candidates, mask = np.flatnonzero(available), np.zeros(available.shape, bool)
        count = max(1, round(settings.fraction * len(candidates)))
        if count >= len(candidates):
            raise InputError(
                f"validation: withholding {count} of {len(candidates)} {settings.withhold} leaves "
                "nothing to fit."
            )
        mask.flat[rng.choice(candidates, count, replace=False)] = True
        return mask

    if settings.withhold == "values":
        return some(observed)
    stations = settings.withhold == "stations"
    group = data.site_index if stations else data.time_index // settings.block_length
    if settings.withhold == "gaps":
        group = np.unique_inverse(group * np.int64(len(data.sites.ids)) + data.site_index)[1]
    return observed & some(np.bincount(group, observed) > 0)[group]
