"""The exact selected inverse of a space-time matrix, on any number of ranks."""

from collections.abc import Sequence

import numpy as np

from parsinv.base.progress import Progress
from parsinv.linalg.operators.kronecker import KroneckerSum, SpaceTimeMatrix
from parsinv.linalg.selected.chain import Store, invert_levels
from parsinv.linalg.selected.patch import Patch, PatchChain, Window
from parsinv.linalg.selected.substructuring import separator_fronts
from parsinv.linalg.selected.tally import SelectedInverse, Tally


def exact_inverse(
    matrix: SpaceTimeMatrix, operators: Sequence[KroneckerSum], memory: float
) -> SelectedInverse:
    """Each rank inverts its own steps, given the Schur complements of all the others."""
    rows, b, nodes = matrix.rows, matrix.prior.bandwidth, np.arange(matrix.prior.nodes)
    steps = range(rows.start, min(rows.total, rows.stop + b))
    data = Window(np.array(steps), rows.fetch(matrix.data.values, np.array(steps)))
    patch = Patch(matrix, nodes, nodes)
    chain = PatchChain(matrix, patch, steps, data)
    tally = Tally(matrix, patch, range(rows.start, rows.stop))
    progress = Progress("exact inversion", len(chain.levels))
    fronts = separator_fronts(rows.team, chain)
    for level in invert_levels(chain, range(len(chain.levels)), Store(memory), fronts):
        if chain.levels[level.number].start < rows.stop:
            tally.add_level(chain, level)
        progress.advance()
    moments = tally.moments[b : b + len(steps)]
    traces = [np.einsum("mtl,tlm", d.time[:, steps.start : steps.stop], moments) for d in operators]
    error = np.zeros((len(tally.owned), len(nodes)))
    same, following = tally.kept
    return SelectedInverse(
        same, following, error, rows.team.sum(traces), np.zeros((0, len(operators)))
    )
