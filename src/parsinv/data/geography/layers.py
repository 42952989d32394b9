"""Which of a raster's layers stand for each of the data's times."""

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.data.clock import is_dated

_DAYS = {"D": (1, 1), "M": (28, 31), "Y": (365, 366)}
"""The calendar's periods, with their least and greatest length."""

_GAP = 1.5
"""In usual steps. Layers that are further apart have lost one between them."""


def blend(layers: Array, times: Array, unit: str) -> Sparse:
    """(time, layer) weights, for the `times` of a clock with this `unit`. A row is empty where the
    raster lacks the time.

    A day or a month of data takes the mean of finer layers, and needs them all. A daily, monthly or
    yearly layer holds for its period, whichever moment it is stamped with. Others are interpolated.
    """
    order = np.argsort(layers)[: np.isfinite(layers).sum()]
    layers = layers[order]
    step, span, period = np.median(np.diff(layers)), {"days": "D", "months": "M"}.get(unit), None
    if is_dated(layers):
        days = step / np.timedelta64(1, "D")
        period = next((name for name, (low, high) in _DAYS.items() if low <= days <= high), None)
        period = span if span and days < _DAYS[span][0] else period
    if period:
        own = times.astype(f"datetime64[{period}]")
        start, end = (
            x.astype(layers.dtype) for x in (own, own + np.ones(1, f"timedelta64[{period}]"))
        )
        first, stop = np.searchsorted(layers, [start, end])
        count = np.where(stop - first >= np.floor((end - start) / step), stop - first, 0)
        row = np.repeat(np.arange(len(times)), count)
        layer, weight = (
            first[row] + np.arange(len(row)) - (count.cumsum() - count)[row],
            1 / count[row],
        )
    else:
        above = np.searchsorted(layers, times).clip(1, len(layers) - 1)
        gap = layers[above] - layers[above - 1]
        share = np.round((times - layers[above - 1]) / gap, 9)
        known = np.isin(share, (0, 1)) | ((share > 0) & (share < 1) & (gap / step <= _GAP))
        weights = np.column_stack([1 - share, share])
        row, side = np.nonzero(known[:, None] & (weights > 0))
        layer, weight = above[row] - 1 + side, weights[row, side]
    return sp.csr_array((weight, (row, order[layer])), (len(times), order.max() + 1))
