"""Solves with a sparse Cholesky factor in compiled loops, by one matrix product a front.

`x` is (unknown, right-hand side), in the order of elimination, and is overwritten.
"""

from typing import Any

import numpy as np

from parsinv.base.arrays import Array
from parsinv.linalg.kernel import kernel
from parsinv.linalg.operators.dissection import Cholesky, Dissection


class SupernodalFactor:
    """L, with matrix[order][:, order] = L Lᵀ. A front's panel holds the columns of its step of
    the forward substitution.
    """

    def __init__(self, dissection: Dissection, cholesky: Cholesky) -> None:
        fronts = dissection.fronts
        self._starts = np.array([0, *(front.own.stop for front in fronts)])
        self._ends = np.cumsum([0, *(len(front.rim) for front in fronts)])
        self._rims = np.concatenate([front.rim for front in fronts]).astype(np.int64)
        self._panels: Array = np.empty(dissection.stored)
        for front, (root, gain) in zip(fronts, cholesky.blocks.values(), strict=True):
            panel = front.panel(self._panels)
            panel[:, : front.size], panel[:, front.size :] = root.T, root.T @ gain

    @property
    def dtype(self) -> Any:
        return self._panels.dtype

    def round_to_single(self) -> None:
        """Entries so small that their products would be subnormal, and slow, become zero."""
        single = self._panels.astype(np.float32)
        single[abs(single) < 1e-15 * abs(single[0])] = 0
        self._panels = single

    def forward(self, x: Array) -> Array:
        """L⁻¹ x."""
        return _forward(self._panels, self._starts, self._ends, self._rims, x)

    def backward(self, x: Array) -> Array:
        """L⁻ᵀ x."""
        return _backward(self._panels, self._starts, self._ends, self._rims, x)


@kernel
def _forward(panels: Array, starts: Array, ends: Array, rims: Array, x: Array) -> Array:
    at, count = 0, x.shape[1]
    for f in range(len(starts) - 1):
        own, rim = x[starts[f] : starts[f + 1]], rims[ends[f] : ends[f + 1]]
        size, width = len(own), len(own) + len(rim)
        step = np.dot(panels[at : at + size * width].reshape(size, width).T, own)
        at += size * width
        for i in range(size):
            for c in range(count):
                own[i, c] = step[i, c]
        for i in range(len(rim)):
            target, source = x[rim[i]], step[size + i]
            for c in range(count):
                target[c] -= source[c]
    return x


@kernel
def _backward(panels: Array, starts: Array, ends: Array, rims: Array, x: Array) -> Array:
    at, count = len(panels), x.shape[1]
    for f in range(len(starts) - 2, -1, -1):
        own, rim = x[starts[f] : starts[f + 1]], rims[ends[f] : ends[f + 1]]
        size, width = len(own), len(own) + len(rim)
        known = np.empty((width, count), x.dtype)
        for i in range(size):
            for c in range(count):
                known[i, c] = own[i, c]
        for i in range(len(rim)):
            target, source = known[size + i], x[rim[i]]
            for c in range(count):
                target[c] = -source[c]
        at -= size * width
        np.dot(panels[at : at + size * width].reshape(size, width), known, own)
    return x


@kernel
def gather(stack: Array, start: int, place: Array, out: Array) -> Array:
    """out[place[i], c, k] = stack[c, start + k, i]."""
    for c in range(out.shape[1]):
        rows = stack[c, start:]
        for i in range(np.uint64(len(place))):
            target = out[place[i], c]
            for k in range(np.uint64(len(target))):
                target[k] = rows[k, i]
    return out


@kernel
def scatter(columns: Array, start: int, place: Array, stack: Array) -> None:
    """The reverse of `gather`."""
    for c in range(columns.shape[1]):
        rows = stack[c, start:]
        for i in range(np.uint64(len(place))):
            source = columns[place[i], c]
            for k in range(np.uint64(len(source))):
                rows[k, i] = source[k]
