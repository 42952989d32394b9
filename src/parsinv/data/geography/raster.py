"""A raster's values at any places and times. Only the windows around those are read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parsinv.base.arrays import Array, Sparse
from parsinv.data.clock import describe
from parsinv.data.geography.frame import wrap
from parsinv.data.geography.layers import blend
from parsinv.data.geography.raster_files import Window, raster_file
from parsinv.data.geography.systems import System, extent_in_words
from parsinv.errors import InputError

_CELLS_AT_ONCE = 1 << 22
"""Of a window with its layers: 32 MB of doubles."""

_VALUES_AT_ONCE = 1 << 19


class Raster:
    """Places are in the system of the `data`. Several `paths` are the times of one raster."""

    def __init__(
        self, paths: Sequence[str], data: System, variable: str | None = None, usual: str = ""
    ) -> None:
        self._files = [raster_file(path, variable, usual) for path in paths]
        self.first = first = self._files[0]
        self.origin = first.path + f" and {len(paths) - 1} more" * (len(paths) > 1)
        self._data, self.system = data, first.system
        if min(len(first.across), len(first.up)) < 2:
            raise InputError(f"{first.path}: a raster needs two cells or more along each axis.")
        if data.crs is not None and first.system.crs is None:
            self.system = self._guessed_system()
        self.times = self._all_times()
        counts = [1 if file.times is None else len(file.times) for file in self._files]
        self._starts = np.cumsum([0, *counts])

    def _guessed_system(self) -> System:
        first = self.first
        degrees = (
            not first.system.unit and abs(first.up).max() <= 91 and abs(first.across).max() < 361
        )
        if degrees and first.variable and self._data.angular:
            return replace(self._data)
        fix = "Give it one, with gdal_edit -a_srs."
        if first.variable:
            fix = (
                f"Give {first.variable} a grid_mapping, or resample it to longitudes and latitudes."
            )
        raise InputError(
            f"{first.path}: it has no CRS. Its coordinates are not degrees, and it names no "
            f"projection. {fix}"
            if first.variable
            else f"{first.path}: it has no CRS, so it cannot be placed. {fix}"
        )

    def _all_times(self) -> Array | None:
        """None for a raster that is fixed in time, as one with a single layer is."""
        first, *others = self._files
        if not others and (first.times is None or len(first.times) == 1):
            return None
        times = []
        for file in self._files:
            if file.times is None:
                raise InputError(
                    f"{file.path}: several files are the times of one raster, and this has no "
                    "date. Put the date in its name, or join tiles into one file."
                )
            axes = (file.across, first.across), (file.up, first.up)
            same = all(a.shape == b.shape and np.allclose(a, b, 1e-7) for a, b in axes)
            if not same or (file.system, file.units) != (first.system, first.units):
                raise InputError(
                    f"{file.path}: its cells or units differ from those of {first.path}. Bring "
                    "them to one grid and unit."
                )
            times.append(file.times)
        distinct, counts = np.unique(joined := np.concatenate(times), return_counts=True)
        if (counts > 1).any():
            twice = describe(distinct[counts.argmax()])
            raise InputError(f"{self.origin}: the time {twice} occurs twice. Remove one.")
        return joined

    def misses(self, places: Array, what: str) -> InputError:
        """The error for a raster that has no value at any of these places."""
        corners = np.column_stack([self.first.across[[0, -1]], self.first.up[[0, -1]]])
        there = self._data.into(self.system, places)
        lie = f"lie at {extent_in_words(there)}" if np.isfinite(there).any() else "cannot be placed"
        fix = "Set data.crs to that of x and y" if self._data.crs is None else "Check its CRS"
        return InputError(
            f"{self.origin}: it has no value at any of {what}. It spans "
            f"{extent_in_words(corners)}, and in its coordinates they {lie}. {fix}, or give a "
            "raster that covers them."
        )

    def cells_across(self, box: Array) -> float:
        """About how many cells lie along the longer side of this box of the data's."""
        sides = abs(np.diff(self._data.into(self.system, box.reshape(2, 2)), axis=0)[0])
        steps = [abs(np.median(np.diff(axis))) for axis in (self.first.across, self.first.up)]
        return float(np.nan_to_num(sides / steps).max())

    def layers_at(self, times: Array, unit: str) -> Sparse:
        """(time, layer): the weights at these times of a clock with this `unit`."""
        assert self.times is not None
        if self.times.dtype.kind != times.dtype.kind:
            raise InputError(
                f"{self.origin}: of its times and the data's, only one kind are dates. Give both "
                "as dates, or both as numbers."
            )
        return blend(self.times, times, unit)

    def at(self, places: Array, nearest: bool = False) -> Array:
        """Of a raster that is fixed in time."""
        if self.times is not None:
            raise InputError(f"{self.origin}: it has {len(self.times):,} times. Save one alone.")
        every = np.arange(len(places))
        return self._read(self._corners(places, nearest), every, 0 * every)

    def during(
        self, places: Array, rows: Array, times: Array, unit: str, nearest: bool = False
    ) -> Array:
        """At the place `rows[r]` and `times[r]`, for each r."""
        (some, rows), (distinct, time) = np.unique_inverse(rows), np.unique_inverse(times)
        corners, weights = self._corners(places[some], nearest), self.layers_at(distinct, unit)
        values, depth = np.full(len(rows), np.nan), np.diff(weights.indptr)
        known = np.flatnonzero(depth[time])
        size = max(1, _VALUES_AT_ONCE // depth.max(initial=1))
        for part in np.split(known, range(size, len(known), size)):
            if nearest:
                layer = weights.argmax(axis=1)[time[part]]
                values[part] = self._read(corners, rows[part], layer)
                continue
            own = weights[time[part]].tocoo()
            read = self._read(corners, rows[part][own.row], own.col)
            values[part] = np.bincount(own.row, own.data * read, len(part))
        return values

    def _corners(self, places: Array, nearest: bool) -> tuple[Array, Array, Array]:
        """Each place's two rows and two columns, the nearer first, and their (2, 2) weights."""
        x, y = self._data.into(self.system, places).T
        cyclic = self.system.angular and self._data.crs is not None
        (rows, up), (columns, across) = (
            _between(self.first.up, y),
            _between(self.first.across, x, cyclic),
        )
        if nearest:
            up, across = np.ceil(up) * [1, 0], np.ceil(across) * [1, 0]
        return rows, columns, up[:, :, None] * across[:, None]

    def _read(self, corners: tuple[Array, Array, Array], place: Array, layer: Array) -> Array:
        """Bilinear. A place in a missing cell is NaN, and missing neighbours are passed over."""
        rows, columns, weights = corners
        side, values = max(2, int(_CELLS_AT_ONCE**0.5) // 2), np.full(len(place), np.nan)
        tile = rows[:, 0] // side * len(self.first.across) + columns[:, 0] // side
        file = np.searchsorted(self._starts, layer, "right") - 1
        for own in _groups(file, np.flatnonzero(np.isfinite(weights[:, 0, 0])[place])):
            with self._files[file[own[0]]].opened() as read:
                for near in _groups(tile[place[own]], np.arange(len(own))):
                    at, within = place[own[near]], layer[own[near]] - self._starts[file[own[0]]]
                    cells = _cells(read, within, rows[at], columns[at])
                    share = np.where(np.isnan(cells), 0, weights[at])
                    with np.errstate(invalid="ignore"):
                        mean = (share * np.nan_to_num(cells)).sum((1, 2)) / share.sum((1, 2))
                    values[own[near]] = np.where(np.isnan(cells[:, 0, 0]), np.nan, mean)
        return values


def _groups(keys: Array, members: Array) -> list[Array]:
    """The `members`, by their entry of `keys`."""
    members = members[np.argsort(keys[members], kind="stable")]
    return np.split(members, np.flatnonzero(np.diff(keys[members])) + 1) if len(members) else []


def _cells(read: Window, layer: Array, rows: Array, columns: Array) -> Array:
    """(place, 2, 2), from the window that holds them all."""
    up, across = (slice(int(x.min()), int(x.max()) + 1) for x in (rows, columns))
    depth = max(1, _CELLS_AT_ONCE // ((up.stop - up.start) * (across.stop - across.start)))
    cells = np.empty((len(layer), 2, 2))
    for own in _groups(layer // depth, np.arange(len(layer))):
        first = int(layer[own].min())
        window = read(slice(first, int(layer[own].max()) + 1), up, across)
        where = rows[own, :, None] - up.start, columns[own, None] - across.start
        cells[own] = window[layer[own, None, None] - first, *where]
    return np.where(np.isfinite(cells), cells, np.nan)


def _between(axis: Array, wanted: Array, cyclic: bool = False) -> tuple[Array, Array]:
    """The two cells around each of `wanted`, the nearer first, and their weights. The outer halves
    of the end cells have those cells' values, and beyond them the weights are NaN.
    """
    centres, cell = np.unique(np.unwrap(axis, period=360) if cyclic else axis, return_index=True)
    if cyclic:
        wanted = wrap(wanted, centres[[0, -1]].mean())
        if 0 < 360 - np.ptp(centres) < 1.5 * np.diff(centres).max():
            centres, cell = (
                np.r_[centres[-1] - 360, centres, centres[0] + 360],
                cell[np.r_[-1 : len(cell), 0]],
            )
    above = np.searchsorted(centres, wanted).clip(1, len(centres) - 1)
    share = (wanted - centres[above - 1]) / (centres[above] - centres[above - 1])
    pair = np.where(share[:, None] > 0.5, [0, -1], [-1, 0]) + above[:, None]
    far = np.where(abs(share - 0.5) <= 1, np.minimum(share, 1 - share).clip(0), np.nan)
    return cell[pair], np.column_stack([1 - far, far])
