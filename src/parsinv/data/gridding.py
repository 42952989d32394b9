"""Sorts rows of (time, site, value), with one rule for repeated rows."""

from collections import Counter

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import describe
from parsinv.data.observations import grid_rows
from parsinv.errors import InputError

_CELLS_PER_ROW = 4


class Cells:
    """The distinct pairs of time and site among input rows, sorted by time and then site."""

    def __init__(self, times: Array, ids: Array, time_index: Array, site_index: Array) -> None:
        self._times, self._ids = times, ids
        flat = time_index.astype(np.int64)
        flat *= len(ids)
        flat += site_index
        if len(times) * len(ids) <= _CELLS_PER_ROW * len(flat):  # Marking is quicker than sorting.
            used = np.zeros((len(times), len(ids)), bool)
            used.ravel()[flat] = True
            self._cell = np.cumsum(used, dtype=np.min_scalar_type(len(flat)))[flat]
            self._cell -= 1
            del flat
            self.time_index, self.site_index = grid_rows(used)
        else:
            distinct, self._cell = np.unique(flat, return_inverse=True)
            self.time_index = (distinct // len(ids)).astype(np.int32)
            self.site_index = (distinct % len(ids)).astype(np.int32)

    def clashes(self, values: Array) -> tuple[Array, Array]:
        """The rows whose time and site have different values, and the number of that pair."""
        present = np.isfinite(values)
        last = np.full(len(self.time_index), np.nan)
        last[self._cell[present]] = values[present]
        differ = np.zeros(len(last), bool)
        differ[self._cell[present & (last[self._cell] != values)]] = True
        rows = np.flatnonzero(present & differ[self._cell])
        return rows, self._cell[rows]

    def name(self, cell: int) -> str:
        site, time = self._ids[self.site_index[cell]], self._times[self.time_index[cell]]
        return f"site {site} at {describe(time)}"

    def on_rows(self, merged: Array) -> Array:
        return merged[self._cell]

    def merge(
        self,
        values: Array,
        dropped: Counter[str] | None = None,
        refuse_in: str | None = None,
        *,
        replicates: bool = False,
    ) -> Array:
        """Equal repeats merge. Different ones are averaged, or refused as faults of `refuse_in`.

        Each of `replicates` counts in the mean. Otherwise equal values are copies, and count once.
        """
        result, present = np.full(len(self.time_index), np.nan), np.isfinite(values)
        cells, values = (
            (self._cell, values) if present.all() else (self._cell[present], values[present])
        )
        result[cells] = values
        repeats = len(cells) - int(np.isfinite(result).sum())
        clashes = np.unique(cells[result[cells] != values]) if repeats else cells[:0]
        merged = 0
        if len(clashes):
            rows = np.isin(cells, clashes)
            pairs = np.column_stack([cells[rows], values[rows]])
            distinct, counts = np.unique(pairs, axis=0, return_counts=True)
            weights = counts if replicates else np.ones_like(counts)
            if refuse_in is not None:
                time, site = self.time_index[clashes[0]], self.site_index[clashes[0]]
                raise InputError(
                    f"{refuse_in}: site {self._ids[site]} has the values {distinct[0, 1]:g} and "
                    f"{distinct[1, 1]:g} at {describe(self._times[time])}. Remove one, or set "
                    "data.duplicates to mean."
                )
            group = np.searchsorted(clashes, distinct[:, 0])
            result[clashes] = np.bincount(group, weights * distinct[:, 1]) / np.bincount(
                group, weights
            )
            merged = int(weights.sum()) - len(clashes)
        if dropped is not None:
            dropped.update(repeated_equal=repeats - merged, repeated_different=merged)
        return result
