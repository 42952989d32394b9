"""Selected inversion of a block tridiagonal matrix with sparse blocks.

The matrix is a chain of levels. Eliminating a level costs one dense inverse and two sparse
products: S_j = D_j - B_ji S_i⁻¹ B_ij. With S from before a level and R from after it,
Σ_ii = (S_i + R_i - D_i)⁻¹ and Σ_ij = -Σ_ii B_ij R_j⁻¹, which makes three inverses a level. Levels
whose inverse is not wanted are only eliminated, from both ends inwards, so overlap costs one
inverse a level and no memory.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from parsinv.base.arrays import Array
from parsinv.linalg.kernel import kernel
from parsinv.linalg.operators import dense


class Block(NamedTuple):
    """A sparse block as triplets. Products are fastest when `rows` is sorted."""

    rows: Array
    columns: Array
    values: Array


class Chain(Protocol):
    """A block tridiagonal system Q x = b."""

    @property
    def sizes(self) -> Array:
        """The number of unknowns in each level."""

    def block(self, i: int, j: int) -> Block:
        """Q's rows of level i and columns of level j, for |i - j| ≤ 1."""

    def load(self, i: int) -> Array:
        """A new array with b's rows of level i, (size, right-hand sides); there may be none."""


class Front(NamedTuple):
    """What eliminated levels add to the next level: to its block's upper triangle and its load."""

    matrix: Array
    load: Array


class Level(NamedTuple):
    """Σ_ii and the solution on level i. `gain` is R_j⁻¹ B_ji for the next level j, if wanted."""

    number: int
    covariance: Array
    gain: Array | None
    solution: Array

    def cross(self, rows: Array, columns: Array) -> Array:
        """Entries of Σ_ij."""
        assert self.gain is not None
        return -_row_products(self.covariance, self.gain, rows, columns)


class Store:
    """Up to `memory` bytes for fronts. Fresh pages are slow, so one store serves many chains."""

    def __init__(self, memory: float) -> None:
        self.memory, self._flat = memory, np.empty(0)

    def take(self, count: int, size: int) -> Array:
        if len(self._flat) < count * size:
            self._flat = np.empty(0)
            self._flat = np.empty((count + 3) * size)
        return self._flat[: count * size].reshape(count, size)


def product(block: Block, x: Array, rows: int, scale: float = 1.0, upper: bool = False) -> Array:
    """scale · block @ x; with `upper`, only its upper triangle."""
    out = np.zeros((rows, x.shape[1]))
    _add_product(*block, scale, x, upper, out)
    return out


def pivot(chain: Chain, i: int, *fronts: Front | None) -> tuple[Array, Array]:
    """S_i⁻¹ and S_i⁻¹ times the load. The first front's matrix is overwritten."""
    size, load = int(chain.sizes[i]), chain.load(i)
    present = [front for front in fronts if front is not None]
    matrix = fronts[0].matrix if fronts and fronts[0] is not None else np.zeros((size, size))
    for front in present:
        load += front.load
        if front.matrix is not matrix:
            matrix += front.matrix
    _add_entries(*chain.block(i, i), matrix)
    dense.invert(matrix)
    return matrix, matrix @ load


def advance(chain: Chain, i: int, j: int, inverse: Array, solution: Array) -> tuple[Front, Array]:
    """The front that the eliminated level i passes to its neighbour j, and S_i⁻¹ B_ij."""
    coupling, size = chain.block(j, i), int(chain.sizes[j])
    gain = dense.transpose(product(coupling, inverse, size))
    matrix = product(coupling, gain, size, -1.0, True)
    return Front(matrix, product(coupling, solution, size, -1.0)), gain


def eliminate(chain: Chain, levels: range, front: Front | None = None) -> Front | None:
    """Eliminate `levels` in their order, and return the front on the level after them."""
    for i in levels:
        front = advance(chain, i, i + levels.step, *pivot(chain, i, front))[0]
    return front


def invert_levels(
    chain: Chain,
    levels: range,
    store: Store,
    fronts: tuple[Front | None, Front | None] | None = None,
) -> Iterator[Level]:
    """Yield the inverse and the solution on `levels`, last level first.

    `fronts` stand for everything before and after `levels`; by default the rest of the chain
    is eliminated. If the fronts do not fit in `store`, they are computed twice.
    """
    before, after = fronts or (
        eliminate(chain, range(levels.start)),
        eliminate(chain, range(len(chain.sizes) - 1, levels.stop - 1, -1)),
    )
    largest = int(chain.sizes[levels.start : levels.stop].max())
    packed = largest * (largest + 1) // 2
    capacity = max(int(store.memory / (8 * packed)), int(np.sqrt(2 * len(levels))))
    segments = [levels[first : first + capacity] for first in range(0, len(levels), capacity)]
    restarts = [before]
    for segment in segments[:-1]:
        front = restarts[-1]
        restarts.append(eliminate(chain, segment, front and Front(front.matrix.copy(), front.load)))

    kept, gain = store.take(len(segments[0]), packed), None
    for segment in reversed(segments):
        front, loads = restarts.pop(), []
        for slot, i in enumerate(segment):
            front = front or Front(np.zeros((chain.sizes[i],) * 2), np.zeros_like(chain.load(i)))
            dense.pack(front.matrix, kept[slot])
            loads.append(front.load)
            if i != segment[-1]:
                front = eliminate(chain, range(i, i + 1), front)
        for slot, i in reversed(list(enumerate(segment))):
            front = Front(dense.unpack(kept[slot], chain.sizes[i]), loads.pop())
            covariance, solution = pivot(chain, i, front, after)
            yield Level(i, covariance, gain, solution)
            if i != levels[0]:
                after, gain = advance(chain, i, i - 1, *pivot(chain, i, after))


@kernel
def _row_products(left: Array, right: Array, rows: Array, columns: Array) -> Array:
    out = np.empty(len(rows))
    for p in range(len(rows)):
        x, y, total = left[rows[p]], right[columns[p]], 0.0
        for k in range(len(x)):
            total += x[k] * y[k]
        out[p] = total
    return out


@kernel
def _add_entries(rows: Array, columns: Array, values: Array, out: Array) -> None:
    for p in range(len(rows)):
        out[rows[p], columns[p]] += values[p]


@kernel
def _add_product(
    rows: Array, columns: Array, values: Array, scale: float, x: Array, upper: bool, out: Array
) -> None:
    p = 0
    while p < len(rows):
        first = rows[p] if upper else 0
        target, x0, v0 = out[rows[p], first:], x[columns[p], first:], scale * values[p]
        if p + 2 < len(rows) and rows[p] == rows[p + 1] and rows[p] == rows[p + 2]:
            x1, v1 = x[columns[p + 1], first:], scale * values[p + 1]
            x2, v2 = x[columns[p + 2], first:], scale * values[p + 2]
            for s in range(len(target)):
                target[s] += v0 * x0[s] + v1 * x1[s] + v2 * x2[s]
            p += 3
        else:
            for s in range(len(target)):
                target[s] += v0 * x0[s]
            p += 1
