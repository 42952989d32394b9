"""The rows to fit, read a few times at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.observations import Column

_BATCH_ROWS = 1 << 17
"""1 MB for each covariate: more take memory, and fewer take more reads."""


def runs(starts: Array, times: range | None = None) -> Iterator[slice]:
    """Cuts `times` into runs of a bounded number of rows. Time t begins at the row `starts[t]`."""
    first, end = (0, len(starts) - 1) if times is None else (times.start, times.stop)
    while first < end:
        fitting = int(np.searchsorted(starts, starts[first] + _BATCH_ROWS, "right")) - 1
        stop = min(end, max(first + 1, fitting))
        yield slice(first, stop)
        first = stop


@dataclass(frozen=True)
class Batch:
    """Rows with a value to fit, sorted by time and then site. Indices are those of the whole data.

    `stack` is (covariates then value, row), with any intercept first. `size` is each row's exposure
    or trials, `weight` multiplies its precision, and `offset` adds to its linear predictor.
    """

    time_index: Array
    site_index: Array
    stack: Array
    size: Array | None = None
    weight: Array | None = None
    offset: Array | None = None

    @classmethod
    def of(
        cls,
        time: Array,
        site: Array,
        columns: Sequence[Column],
        used: Array,
        size: Column | None = None,
        offset: Column | None = None,
    ) -> "Batch":
        """The rows `used` of `columns`, which are the covariates and then the value."""
        rows = slice(None) if used.all() else used
        time, site = time[rows].astype(np.intp), site[rows].astype(np.intp)
        stack = np.empty((len(columns), len(time)))
        for layer, column in zip(stack, columns, strict=True):
            layer[:] = column.take(rows).on_rows(time, site)
        sizes, offsets = (c.take(rows).on_rows(time, site) if c else None for c in (size, offset))
        return cls(time, site, stack, sizes, offset=offsets)

    @property
    def sizes(self) -> Array:
        return np.ones(len(self.value)) if self.size is None else self.size.astype(float)

    @property
    def weights(self) -> Array:
        return np.ones(len(self.value)) if self.weight is None else self.weight

    @property
    def value(self) -> Array:
        return self.stack[-1]

    @property
    def covariates(self) -> Array:
        return self.stack[:-1]


@dataclass(frozen=True)
class Reader:
    """`rows` reads a slice of the observation times. `starts` bounds the rows before each time."""

    rows: Callable[[slice], Batch]
    starts: Array

    def batches(self, times: range | None = None) -> Iterator[Batch]:
        """The rows of `times`, by default all, in pieces that never split a time."""
        return (self.rows(run) for run in runs(self.starts, times))

    def whole(self, times: range | None = None) -> Batch:
        """Those rows in one piece."""
        parts = list(self.batches(times)) or [self.rows(slice(0, 0))]
        time, site = np.hstack([[part.time_index, part.site_index] for part in parts])
        sizes = np.concatenate([part.sizes for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        offsets = [part.offset for part in parts if part.offset is not None]
        stack = np.hstack([part.stack for part in parts])
        return Batch(
            time, site, stack, sizes, weights, np.concatenate(offsets) if offsets else None
        )

    def less_offset(self) -> "Reader":
        """For least squares, where an offset only moves the values."""

        def rows(times: slice) -> Batch:
            if (batch := self.rows(times)).offset is not None:
                batch.value[:] -= batch.offset
            return replace(batch, offset=None)

        return Reader(rows, self.starts)
