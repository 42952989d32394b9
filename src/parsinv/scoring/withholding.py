"""Chooses the observations that a study withholds for validation."""

from dataclasses import replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.ghcn.alignment import Aligner
from parsinv.data.observations import Observations
from parsinv.errors import InputError
from parsinv.scoring.folds import Folds, origins, squares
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
    if settings.withhold in ("stations", "regions"):
        heard = np.bincount(rows.site_index[chosen], minlength=len(everyone)) == 0
        data = aligner.align(nothing, heard)[0]
        withheld = ~heard[data.site_index]
    elif settings.withhold == "future":
        data = aligner.align(chosen, everyone)[0]
        withheld = data.time_index >= rows.time_index[chosen].min()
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


def align_without(dated: Observations, folds: Folds, k: int) -> Observations:
    """The same for a fold: its stations are aligned against the others, or its future is hidden."""
    aligner, heard = Aligner(dated), np.ones(len(dated.sites.ids), bool)
    if folds.of_site is None:
        return aligner.align(folds.out(aligner.by_hour, k), heard)[0]
    return aligner.align(np.zeros(len(aligner.by_hour.value), bool), folds.of_site != k)[0]


def _cells(data: Observations) -> Array:
    return data.time_index.astype(np.int64) * len(data.sites.ids) + data.site_index


def _choose(data: Observations, settings: ValidationSettings) -> Array:
    """The share is of stations, regions, blocks, gaps or values."""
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
    if settings.withhold == "future":
        return observed & (data.time_index > origins(data, settings)[0])
    stations = settings.withhold == "stations"
    group = data.site_index if stations else data.time_index // settings.block_length
    if settings.withhold == "regions":
        group = squares(data.sites, settings.region_size)[data.site_index]
    if settings.withhold == "gaps":
        group = np.unique_inverse(group * np.int64(len(data.sites.ids)) + data.site_index)[1]
    return observed & some(np.bincount(group, observed) > 0)[group]
