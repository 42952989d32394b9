"""Solves with a sparse Cholesky factor for a run of lanes, four columns at a time.

Neighbouring columns of a factor have nearly the same rows. Kept as one panel, they share each
index and each load, which makes a solve three times as fast.
"""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.linalg.kernel import kernel
from parsinv.linalg.operators.lanes import SINGLE_WIDTH as _WIDTH
from parsinv.linalg.operators.lanes import add_product, load, repeat, store


class Panels:
    """Panel g has the `rows` from `starts[g]` on, which begin with its own four. An entry of the
    factor goes to `places` among the panels' values, (row, column within the panel).
    """

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self.size = -(-size // 4) * 4
        own, keys = np.arange(self.size), columns // 4 * self.size + rows
        distinct = np.union1d(keys, own // 4 * self.size + own)
        self.rows = (distinct % self.size).astype(np.uint32)
        self.starts = np.searchsorted(distinct // self.size, np.arange(self.size // 4 + 1))
        self.places = 4 * np.searchsorted(distinct, keys) + columns % 4
        self._signs = np.where(rows == columns, 1, -1).astype(np.float32)

    def pack(self, factors: Array, out: Array) -> None:
        """From (entry, factor), with inverted diagonals, to zeros of (factor, row, column)."""
        _pack(factors, self.places, self._signs, out.reshape(len(out), -1))


@kernel
def _pack(factors: Array, places: Array, signs: Array, out: Array) -> None:
    for first in range(0, len(places), 256):
        for t in range(len(out)):
            for p in range(np.uint64(first), np.uint64(min(first + 256, len(places)))):
                out[t, np.uint64(places[p])] = signs[p] * factors[p, t]


@kernel
def solve(starts: Array, rows: Array, v: Array, x: Array) -> None:
    """Overwrite x, (unknown, lane), with (L Lᵀ)⁻¹ x."""
    zero, width = repeat(np.float32(0)), np.uint64(_WIDTH)
    for g in range(len(starts) - 1):
        p, at = starts[g], 4 * g * _WIDTH
        a = add_product(zero, repeat(v[p, 0]), load(x, at))
        b = add_product(load(x, at + _WIDTH), repeat(v[p + 1, 0]), a)
        b = add_product(zero, repeat(v[p + 1, 1]), b)
        c = add_product(load(x, at + 2 * _WIDTH), repeat(v[p + 2, 0]), a)
        c = add_product(zero, repeat(v[p + 2, 2]), add_product(c, repeat(v[p + 2, 1]), b))
        d = add_product(load(x, at + 3 * _WIDTH), repeat(v[p + 3, 0]), a)
        d = add_product(add_product(d, repeat(v[p + 3, 1]), b), repeat(v[p + 3, 2]), c)
        d = add_product(zero, repeat(v[p + 3, 3]), d)
        store(x, at, a)
        store(x, at + _WIDTH, b)
        store(x, at + 2 * _WIDTH, c)
        store(x, at + 3 * _WIDTH, d)
        for q in range(np.uint64(p + 4), np.uint64(starts[g + 1])):
            place = rows[q] * width
            total = add_product(load(x, place), repeat(v[q, 0]), a)
            total = add_product(add_product(total, repeat(v[q, 1]), b), repeat(v[q, 2]), c)
            store(x, place, add_product(total, repeat(v[q, 3]), d))
    for g in range(len(starts) - 2, -1, -1):
        p, at = starts[g], 4 * g * _WIDTH
        a, b = load(x, at), load(x, at + _WIDTH)
        c, d = load(x, at + 2 * _WIDTH), load(x, at + 3 * _WIDTH)
        for q in range(np.uint64(p + 4), np.uint64(starts[g + 1])):
            known = load(x, rows[q] * width)
            a, b = add_product(a, repeat(v[q, 0]), known), add_product(b, repeat(v[q, 1]), known)
            c, d = add_product(c, repeat(v[q, 2]), known), add_product(d, repeat(v[q, 3]), known)
        d = add_product(zero, repeat(v[p + 3, 3]), d)
        c = add_product(zero, repeat(v[p + 2, 2]), add_product(c, repeat(v[p + 3, 2]), d))
        b = add_product(add_product(b, repeat(v[p + 3, 1]), d), repeat(v[p + 2, 1]), c)
        b = add_product(zero, repeat(v[p + 1, 1]), b)
        a = add_product(add_product(a, repeat(v[p + 3, 0]), d), repeat(v[p + 2, 0]), c)
        a = add_product(zero, repeat(v[p, 0]), add_product(a, repeat(v[p + 1, 0]), b))
        store(x, at, a)
        store(x, at + _WIDTH, b)
        store(x, at + 2 * _WIDTH, c)
        store(x, at + 3 * _WIDTH, d)
