"""Chooses the observations that a study withholds for validation."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.observations import Observations
from parsinv.errors import InputError
from parsinv.study.schema import ValidationSettings


def withhold(data: Observations, settings: ValidationSettings) -> Array:
    """A mask of the rows. The share is of stations, blocks or values."""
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
    return observed & some(np.bincount(group, observed) > 0)[group]
