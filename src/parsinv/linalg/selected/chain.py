"""Selected inversion of a block tridiagonal matrix with sparse blocks.

The matrix is a chain of levels. Eliminating a level costs one dense inverse and two sparse
products: S_j = D_j - B_ji S_i⁻¹ B_ij. With S from before a level and R from after it,
Σ_ii = (S_i + R_i - D_i)⁻¹ and Σ_ij = -Σ_ii B_ij R_j⁻¹, which makes three inverses a level. Levels
whose inverse is not wanted are only eliminated, from both ends inwards, so overlap costs one
inverse a level and no memory.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from parsinv.base.arrays import Array
from parsinv.linalg.kernel import kernel
from parsinv.linalg.operators import dense

_FLOOR = 1e-13
"""Added to every entry in single precision, where the diagonal is about 1. It is far below the
rounding, and keeps entries that fade with distance from becoming denormal numbers, which are slow.
"""


class Block(NamedTuple):
    """A sparse block as triplets. Products are fastest when `rows` is sorted."""

    rows: Array
    columns: Array
    values: Array


class Chain(Protocol):
    """A block tridiagonal system Q x = b. It is inverted in the precision of its loads."""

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
    """Σ_ii and the solution on level i. If the next level j is wanted, Σ_ij = -left rightᵀ for the
    two `factors`. With `scale`, rows and columns of both are yet to be multiplied by it.
    """

    number: int
    covariance: Array
    factors: tuple[Array, Array] | None
    solution: Array
    scale: Array | None = None

    @property
    def following(self) -> int:
        """The columns of Σ_ij."""
        return len(self.factors[1]) if self.factors else 0

    def within(self, rows: Array, columns: Array) -> Array:
        """Entries of Σ_ii."""
        values = self.covariance.take(rows * len(self.covariance) + columns)
        return self._unscaled(values, rows, columns)

    def cross(self, rows: Array, columns: Array) -> Array:
        """Entries of Σ_ij."""
        assert self.factors
        return self._unscaled(-row_products(*self.factors, rows, columns), rows, columns)

    def _unscaled(self, values: Array, rows: Array, columns: Array) -> Array:
        return values if self.scale is None else values * self.scale[rows] * self.scale[columns]


class Store:
    """Up to `memory` bytes for fronts. Fresh pages are slow, so one store serves many chains."""

    def __init__(self, memory: float) -> None:
        self.memory, self._flat = memory, np.empty(0)

    def take(self, count: int, size: int, dtype: np.dtype) -> Array:
        if self._flat.nbytes < count * size * dtype.itemsize:
            self._flat = np.empty(0)
            self._flat = np.empty(-(-(count + 3) * size * dtype.itemsize // 8))
        return self._flat.view(dtype)[: count * size].reshape(count, size)


def product(block: Block, x: Array, rows: int, scale: float = 1.0, upper: bool = False) -> Array:
    """scale · block @ x; with `upper`, only its upper triangle."""
    out = np.zeros((rows, x.shape[1]), x.dtype)
    _add_product(block.rows, block.columns, (scale * block.values).astype(x.dtype), x, upper, out)
    return out


def _no_front(chain: Chain, i: int) -> Front:
    load = np.zeros_like(chain.load(i))
    return Front(np.zeros((len(load),) * 2, load.dtype), load)


def pivot(chain: Chain, i: int, *fronts: Front | None) -> tuple[Array, Array]:
    """S_i⁻¹ and S_i⁻¹ times the load. The first front's matrix is overwritten."""
    load = chain.load(i)
    present = [front for front in fronts if front is not None]
    matrix = fronts[0].matrix if fronts and fronts[0] is not None else _no_front(chain, i)[0]
    for front in present:
        load += front.load
        if front.matrix is not matrix:
            matrix += front.matrix
    _add_entries(*chain.block(i, i), matrix)
    if matrix.dtype == np.float32:
        matrix += _FLOOR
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


class Elimination:
    """Eliminates `levels` in their order, which may run backwards, up to the last of them.

    The fronts are kept for the way back. Those that do not fit in `store` are computed twice.
    `before` stands for everything before `levels`. `tick` is called for each dense inverse.
    """

    def __init__(
        self,
        chain: Chain,
        levels: range,
        store: Store,
        before: Front | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self._chain, self._levels, self._tick = chain, levels, tick
        largest, dtype = int(chain.sizes[levels].max()), chain.load(levels[0]).dtype
        packed = largest * (largest + 1) // 2
        capacity = kept_levels(len(levels), packed * dtype.itemsize, store.memory)
        stops = reversed(range(len(levels), 0, -capacity))
        self._segments = [levels[max(0, stop - capacity) : stop] for stop in stops]
        self._kept = store.take(capacity, packed, dtype)
        self._restarts: list[Front | None] = []
        for segment in self._segments[:-1]:
            self._restarts.append(before and Front(before.matrix.copy(), before.load))
            for i in segment:
                before = self._advance(i, levels.step, before)[0]
        self.front = self._keep(self._segments[-1], before)
        """That on the last level."""

    def _advance(self, i: int, step: int, front: Front | None) -> tuple[Front, Array]:
        self._tick()
        return advance(self._chain, i, i + step, *pivot(self._chain, i, front))

    def _keep(self, segment: range, front: Front | None) -> Front:
        front, self._loads = front or _no_front(self._chain, segment[0]), []
        for slot, i in enumerate(segment):
            dense.pack(front.matrix, self._kept[slot])
            self._loads.append(front.load)
            if i != segment[-1]:
                front = self._advance(i, segment.step, front)[0]
        return front

    def back(self, after: Front | None) -> Iterator[Level]:
        """The inverse and the solution on each level, given everything `after` the last."""
        chain, levels, gain = self._chain, self._levels, None
        waiting: Level | None = None
        for segment in reversed(self._segments):
            if not self._loads:
                self._keep(segment, self._restarts.pop())
            for slot, i in reversed(list(enumerate(segment))):
                front = Front(dense.unpack(self._kept[slot], chain.sizes[i]), self._loads.pop())
                covariance, solution = pivot(chain, i, front, after)
                self._tick()
                if levels.step > 0:
                    factors = None if gain is None else (covariance, gain)
                    yield Level(i, covariance, factors, solution)
                else:  # The way back runs forwards, so Σ_ij is known only with Σ_jj.
                    if waiting and gain is not None:
                        yield waiting._replace(factors=(gain, covariance))
                    waiting = Level(i, covariance, None, solution)
                if i != levels[0]:
                    after, gain = self._advance(i, -levels.step, after)
        if waiting:
            yield waiting


def kept_levels(levels: int, level_bytes: float, memory: float) -> int:
    """How many fronts an `Elimination` keeps at once."""
    return min(levels, max(int(memory / level_bytes), int(np.sqrt(2 * levels))))


def invert_levels(chain: Chain, levels: range, store: Store) -> Iterator[Level]:
    """Yield the inverse and the solution on `levels`, last level first."""
    before = eliminate(chain, range(levels.start))
    after = eliminate(chain, range(len(chain.sizes) - 1, levels.stop - 1, -1))
    return Elimination(chain, levels, store, before).back(after)


@kernel
def row_products(left: Array, right: Array, rows: Array, columns: Array) -> Array:
    out = np.empty(len(rows))
    for p in range(len(rows)):
        x, y, total = left[rows[p]], right[columns[p]], left.dtype.type(0)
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
    rows: Array, columns: Array, values: Array, x: Array, upper: bool, out: Array
) -> None:
    p = 0
    while p < len(rows):
        first = rows[p] if upper else 0
        target, x0, v0 = out[rows[p], first:], x[columns[p], first:], values[p]
        if p + 2 < len(rows) and rows[p] == rows[p + 1] and rows[p] == rows[p + 2]:
            x1, v1 = x[columns[p + 1], first:], values[p + 1]
            x2, v2 = x[columns[p + 2], first:], values[p + 2]
            for s in range(len(target)):
                target[s] += v0 * x0[s] + v1 * x1[s] + v2 * x2[s]
            p += 3
        else:
            for s in range(len(target)):
                target[s] += v0 * x0[s]
            p += 1
