"""Predictions at every time and site that has no value."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from parsinv.artifacts import observations
from parsinv.base.arrays import Array
from parsinv.data.observations import MAX_CELLS, grid_rows
from parsinv.errors import InputError
from parsinv.inference.regression import chunks
from parsinv.results.fitted import Fitted


class Gaps:
    """Yields some times, and their (time, site) predictions with NaN where there is a value."""

    def __init__(self, fit: Fitted) -> None:
        self._fit, self._shape = fit, (len(fit.data.times), len(fit.sites))
        self.total, self.unusable = 0, Counter[str]()
        if fit.data.cells > MAX_CELLS:
            raise InputError(
                f"prediction.gaps: {self._shape[0]:,} times × {self._shape[1]:,} sites are above "
                f"the limit of {MAX_CELLS:,} cells. For scattered data, use prediction.grid or "
                "prediction.targets instead."
            )

    def __iter__(self) -> Iterator[tuple[slice, dict[str, Array]]]:
        with observations.opened(self._fit.folder) as read:
            for times in chunks(range(self._shape[0]), self._shape[1]):
                data, gaps = read(times), np.ones((times.stop - times.start, self._shape[1]), bool)
                gaps[data.time_index - times.start, data.site_index] = np.isnan(data.value)
                self.total += int(gaps.sum())
                predicted = self._fit.at_sites(
                    data.at(*grid_rows(gaps, times.start)), self.unusable
                )
                grids = {name: np.full(gaps.shape, np.nan) for name in predicted}
                for name, values in predicted.items():
                    grids[name][gaps] = values
                yield times, grids
