"""Selected inversion of a block tridiagonal matrix with sparse blocks.

The matrix is a chain of levels. Eliminating a level costs one dense inverse and two sparse
products: S_j = D_j - B_ji S_i⁻¹ B_ij. Going back, Σ_ij = -S_i⁻¹ B_ij Σ_jj and
Σ_ii = S_i⁻¹ - Σ_ij B_ji S_i⁻¹. Levels whose inverse is not wanted are only eliminated, from
both ends inwards, so overlap is cheap and takes no memory.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from parsinv.arrays import Array
from parsinv.linalg import dense
from parsinv.linalg.kernel import kernel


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
    """Σ_ii, Σ_i,i+1 (None for the last level asked for) and the solution, on level i."""

    number: int
    covariance: Array
    cross: Array | None
    solution: Array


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


def advance(chain: Chain, i: int, j: int, inverse: Array, solution: Array) -> Front:
    """The front that the eliminated level i passes to its neighbour j."""
    coupling, size = chain.block(j, i), int(chain.sizes[j])
    half = dense.transpose(product(coupling, inverse, size))
    return Front(product(coupling, half, size, -1.0, True), product(coupling, solution, size, -1.0))


def eliminate(chain: Chain, levels: range, front: Front | None = None) -> Front | None:
    """Eliminate `levels` in their order, and return the front on the level after them."""
    for i in levels:
        front = advance(chain, i, i + levels.step, *pivot(chain, i, front))
    return front


def invert_levels(
    chain: Chain,
    levels: range,
    memory: float,
    fronts: tuple[Front | None, Front | None] | None = None,
) -> Iterator[Level]:
    """Yield the inverse and the solution on `levels`, last level first.

    `fronts` stand for everything before and after `levels`; by default the rest of the chain
    is eliminated. If the pivots do not fit in `memory` bytes, they are computed twice.
    """
    before, after = fronts or (
        eliminate(chain, range(levels.start)),
        eliminate(chain, range(len(chain.sizes) - 1, levels.stop - 1, -1)),
    )
    largest = int(chain.sizes[levels.start : levels.stop].max())
    packed = largest * (largest + 1) // 2
    capacity = max(int(memory / (8 * packed)), int(np.sqrt(2 * len(levels))))
    segments = [levels[first : first + capacity] for first in range(0, len(levels), capacity)]
    restarts = [before]
    for segment in segments[:-1]:
        front = restarts[-1]
        restarts.append(eliminate(chain, segment, front and Front(front.matrix.copy(), front.load)))

    store = np.empty((len(segments[0]), packed))
    later: Level | None = None
    for segment in reversed(segments):
        front, partial = restarts.pop(), []
        for slot, i in enumerate(segment):
            inverse, solution = pivot(chain, i, front, after if i == levels[-1] else None)
            dense.pack(inverse, store[slot])
            partial.append(solution)
            if i != segment[-1]:
                front = advance(chain, i, i + 1, inverse, solution)
        for slot, i in reversed(list(enumerate(segment))):
            later = _step_back(chain, i, store[slot], partial.pop(), later)
            yield later


def _step_back(chain: Chain, i: int, packed: Array, solution: Array, later: Level | None) -> Level:
    size = int(chain.sizes[i])
    inverse = np.zeros((size, size))
    dense.add_packed(packed, inverse)
    if later is None:
        return Level(i, inverse, None, solution)
    gain = product(chain.block(i + 1, i), inverse, len(later.covariance), -1.0)
    cross = gain.T @ later.covariance
    covariance = dense.upper_product(cross, gain)
    dense.add_packed(packed, covariance)
    return Level(i, covariance, cross, solution + gain.T @ later.solution)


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
