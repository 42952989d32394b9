"""Solves with a sparse lower triangle in CSR form, whose rows end with their diagonal entry.

`x` is (unknown, right-hand side), and is overwritten.
"""

from parsinv.base.arrays import Array
from parsinv.linalg.kernel import kernel


@kernel
def solve_lower(indptr: Array, indices: Array, values: Array, x: Array) -> Array:
    for i in range(len(x)):
        last, target = indptr[i + 1] - 1, x[i]
        for p in range(indptr[i], last):
            value, source = values[p], x[indices[p]]
            for c in range(len(target)):
                target[c] -= value * source[c]
        for c in range(len(target)):
            target[c] /= values[last]
    return x


@kernel
def solve_upper(indptr: Array, indices: Array, values: Array, x: Array) -> Array:
    """With the transpose."""
    for i in range(len(x) - 1, -1, -1):
        last, source = indptr[i + 1] - 1, x[i]
        for c in range(len(source)):
            source[c] /= values[last]
        for p in range(indptr[i], last):
            value, target = values[p], x[indices[p]]
            for c in range(len(source)):
                target[c] -= value * source[c]
    return x
