"""The estimators that the paper compares with."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.linalg.general.task import Estimate, Task, mean_products
from parsinv.linalg.kernel import kernel


def monte_carlo(task: Task) -> Estimate:
    """The sample covariance."""
    samples = task.draw()
    return mean_products([(samples, samples)], task.pairs)


def basic_rbmc(task: Task) -> Estimate:
    """Sidén et al. (2018): condition each unknown on all the others.

    With c_i = E(x_i | x_-i), Σ_ii = 1 / q_ii + E(c_i²), and Σ_ij = E(c_i x_j) for i ≠ j.
    """
    samples, diagonal = task.draw(), task.matrix.diagonal()
    means = samples - task.matrix @ samples / diagonal[:, None]
    same = task.pairs[:, 0] == task.pairs[:, 1]
    values, errors = mean_products([(means, samples / 2), (samples / 2, means)], task.pairs)
    values[same], errors[same] = mean_products([(means, means)], task.pairs[same])
    return Estimate(values + same / diagonal[task.pairs[:, 0]], errors)


def hutchinson(task: Task) -> Estimate:
    """E(z ⊙ Q⁻¹ z) for random signs z."""
    size = len(task.parts)
    signs = np.array([task.generator(k).choice([-1.0, 1.0], size) for k in range(task.samples)])
    solved = task.in_batches(lambda numbers: task.solve(signs[numbers]), task.samples)
    return mean_products([(solved, signs.T / 2), (signs.T / 2, solved)], task.pairs)


def probing(task: Task) -> Estimate:
    """Tang and Saad (2012): one solve for all unknowns that are more than `overlap` links apart.

    The result is not random but biased, by the covariances that it neglects, so its errors are NaN.
    """
    i, j = task.pairs.T
    distance = task.overlap + bool((i != j).any())
    colours = _colour(task.matrix.indptr, task.matrix.indices, distance)
    solved = task.in_batches(
        lambda some: task.solve(colours == np.array(some)[:, None]), colours.max() + 1
    )
    return Estimate((solved[i, colours[j]] + solved[j, colours[i]]) / 2, np.full(len(i), np.nan))


@kernel
def _colour(indptr: Array, indices: Array, distance: int) -> Array:
    """Greedy: the lowest colour that no vertex within `distance` has."""
    size = len(indptr) - 1
    colours, seen, taken = np.full(size, size), np.full(size, -1), np.full(size + 1, -1)
    queue = np.empty(size, np.int64)
    for start in range(size):
        queue[0], seen[start], head, tail = start, start, 0, 1
        for _ in range(distance):
            for at in range(head, tail):
                for neighbour in indices[indptr[queue[at]] : indptr[queue[at] + 1]]:
                    if seen[neighbour] != start:
                        seen[neighbour] = taken[colours[neighbour]] = start
                        queue[tail] = neighbour
                        tail += 1
                head += 1
        colour = 0
        while taken[colour] == start:
            colour += 1
        colours[start] = colour
    return colours
