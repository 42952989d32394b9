"""From rows of (time, site, value) to a grid, with one rule for repeated rows."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import describe
from parsinv.errors import InputError

MAX_CELLS = 500_000_000


def check_cells(times: int, sites: int, origin: str) -> None:
    if times * sites > MAX_CELLS:
        raise InputError(
            f"{origin}: {times:,} times × {sites:,} sites would need {8e-9 * times * sites:,.0f} "
            f"GB for the values alone; the limit is {MAX_CELLS:,} cells. Look for a mistyped time, "
            "or use fewer sites or a shorter period."
        )


@dataclass(frozen=True)
class Grid:
    """Row r of the input belongs in the flat cell `cells[r]` of a (time, site) array."""

    times: Array
    ids: Array
    cells: Array

    def fill(
        self, values: Array, dropped: Counter[str] | None = None, refuse_in: str | None = None
    ) -> Array:
        """Equal repeats merge. Different ones are averaged, or refused as faults of `refuse_in`."""
        grid = np.full((len(self.times), len(self.ids)), np.nan)
        present, flat = np.isfinite(values), grid.ravel()
        cells, values = (
            (self.cells, values) if present.all() else (self.cells[present], values[present])
        )
        flat[cells] = values
        repeats = len(cells) - int(np.isfinite(flat).sum())
        clashes = np.unique(cells[flat[cells] != values]) if repeats else cells[:0]
        merged = 0
        if len(clashes):
            rows = np.isin(cells, clashes)
            distinct = np.unique(np.column_stack([cells[rows], values[rows]]), axis=0)
            if refuse_in is not None:
                time, site = divmod(int(clashes[0]), len(self.ids))
                raise InputError(
                    f"{refuse_in}: site {self.ids[site]} has the values {distinct[0, 1]:g} and "
                    f"{distinct[1, 1]:g} at {describe(self.times[time])}. Remove one, or set "
                    "data.duplicates to mean."
                )
            group = np.searchsorted(clashes, distinct[:, 0])
            flat[clashes] = np.bincount(group, distinct[:, 1]) / np.bincount(group)
            merged = len(distinct) - len(clashes)
        if dropped is not None:
            dropped.update(repeated_equal=repeats - merged, repeated_different=merged)
        return grid
