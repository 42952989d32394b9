"""Chooses the observations that a study withholds for validation."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.errors import InputError
from parsinv.study.schema import ValidationSettings


def withhold(observed: Array, settings: ValidationSettings) -> Array:
    """A mask like `observed`, (time, site). The share is of stations, blocks or values."""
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
    if settings.withhold == "stations":
        return observed & some(observed.sum(axis=0) > 0)
    block = np.arange(len(observed)) // settings.block_length
    return observed & some(np.bincount(block, observed.any(axis=1)) > 0)[block, None]
