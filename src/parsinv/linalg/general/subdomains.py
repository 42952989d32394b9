"""The estimators that invert subdomains: Algorithms 1 to 4, and exact substructuring."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.general.piece import Piece, check_block
from parsinv.linalg.general.task import Estimate, Task, mean_products
from parsinv.linalg.operators import dense
from parsinv.linalg.selected.partition import grow, split_graph

SEPARATOR = -1


def separated(matrix: Sparse, parts: Array) -> Array:
    """The labels, with `SEPARATOR` for each unknown that has a neighbour in a higher part."""
    highest = np.maximum.reduceat(parts[matrix.indices], matrix.indptr[:-1])
    return np.where(highest > parts, SEPARATOR, parts)


def _members(labels: Array) -> list[Array]:
    return [np.flatnonzero(labels == label) for label in np.unique(labels[labels != SEPARATOR])]


def _on_subdomains(task: Task, labels: Array, overlap: int, samples: Array) -> Estimate:
    """A pair is found by the subdomain of one of its ends, or sampled if both are separators."""
    members, owner = _members(labels), labels[task.pairs].max(axis=1)

    def invert(p: int) -> tuple[Array, Estimate]:
        piece = Piece(task.matrix, grow(task.matrix, members[p], overlap))
        mine = np.flatnonzero(owner == labels[members[p][0]])
        pairs = piece.local(task.pairs[mine])
        covariance, means = piece.condition(pairs, samples[piece.separator])
        correction = mean_products([(means, means)], pairs)
        return mine, Estimate(covariance + correction.values, correction.errors)

    rest = np.flatnonzero(owner == SEPARATOR)
    values, errors = np.zeros((2, len(task.pairs)))
    for mine, estimate in [
        *task.share(invert, len(members)),
        (rest, mean_products([(samples, samples)], task.pairs[rest])),
    ]:
        values[mine], errors[mine] = estimate
    return Estimate(values, errors)


def parallel(task: Task) -> Estimate:
    """Algorithm 2."""
    return _on_subdomains(task, separated(task.matrix, task.parts), 0, task.draw())


def overlapping(task: Task) -> Estimate:
    """Algorithms 3 and 4."""
    return _on_subdomains(task, task.parts, task.overlap, task.draw())


def recursive(task: Task) -> Estimate:
    """Algorithm 1, one depth of the recursion at a time, down to as many leaves as there are parts.

    At each depth the samples are split into their mean given the new separators, found by
    conjugate gradients, and a rest, which is a sample for the halves below.
    """
    rest, labels = task.draw(), np.zeros(len(task.parts), int)
    means = [np.zeros_like(rest)]
    for _ in range(int(np.ceil(np.log2(len(np.unique(task.parts)))))):
        for number, members in enumerate(_members(labels)):
            block = task.matrix[members][:, members]
            halves = separated(block, split_graph(block, 2))
            labels[members] = np.where(halves == SEPARATOR, SEPARATOR, 2 * number + halves)
        inside = np.flatnonzero(labels != SEPARATOR)
        mean = rest * (labels == SEPARATOR)[:, None]
        below = replace(task, matrix=task.matrix[inside][:, inside], parts=labels[inside])
        mean[inside] = _solve_columns(below, -(task.matrix[inside] @ mean))
        means.append(mean)
        rest -= mean
    leaves = _on_subdomains(task, labels, 0, np.zeros((len(labels), 2)))
    sampled = mean_products([(mean, mean) for mean in means], task.pairs)
    return Estimate(leaves.values + sampled.values, sampled.errors)


def _solve_columns(task: Task, loads: Array) -> Array:
    return task.in_batches(lambda columns: task.solve(loads.T[columns]), loads.shape[1])


def exact(task: Task) -> Estimate:
    """Substructuring: Σ_SS is the inverse of the separators' Schur complement."""
    labels = separated(task.matrix, task.parts)
    members, separator = _members(labels), np.flatnonzero(labels == SEPARATOR)
    owner = labels[task.pairs].max(axis=1)
    check_block(len(separator), "the separators' Schur complement", "Use fewer partitions.")
    kept: dict[int, tuple[Array, Array, Array, Array, Array]] = {}

    def condense(p: int) -> tuple[Array, Array]:
        piece = Piece(task.matrix, members[p])
        mine = np.flatnonzero(owner == labels[members[p][0]])
        pairs, places = piece.local(task.pairs[mine]), np.searchsorted(separator, piece.separator)
        covariance, response = piece.condition(pairs, np.eye(len(places)))
        kept[p] = mine, pairs, places, covariance, response
        return places, piece.coupling.T @ response[: len(members[p])]

    schur = sp.csr_array(task.matrix[separator][:, separator]).toarray()
    for places, update in task.share(condense, len(members)):
        schur[np.ix_(places, places)] += update
    on_separator = dense.invert(schur) if len(separator) else schur

    def expand(p: int) -> tuple[Array, Array]:
        mine, pairs, places, covariance, response = kept.pop(p)
        spread = response @ on_separator[np.ix_(places, places)]
        for some in np.array_split(np.arange(len(pairs)), len(pairs) // 4096 + 1):
            covariance[some] += np.einsum(
                "ps,ps->p", spread[pairs[some, 0]], response[pairs[some, 1]]
            )
        return mine, covariance

    values, within = np.zeros(len(task.pairs)), owner == SEPARATOR
    values[within] = on_separator[tuple(np.searchsorted(separator, task.pairs[within]).T)]
    for mine, covariance in task.share(expand, len(members)):
        values[mine] = covariance
    return Estimate(values, np.zeros(len(values)))
