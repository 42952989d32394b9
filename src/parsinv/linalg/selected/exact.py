"""The exact selected inverse of a space-time matrix, on any number of ranks."""

from collections.abc import Sequence

import numpy as np

from parsinv.base.progress import Progress
from parsinv.linalg.operators.kronecker import KroneckerSum, SpaceTimeMatrix
from parsinv.linalg.selected.chain import Store, kept_levels
from parsinv.linalg.selected.patch import Patch, PatchChain, Window
from parsinv.linalg.selected.single import Rounding, SingleChain, single_first
from parsinv.linalg.selected.substructuring import invert_share
from parsinv.linalg.selected.tally import SelectedInverse, Tally


def exact_inverse(
    matrix: SpaceTimeMatrix,
    operators: Sequence[KroneckerSum],
    memory: float,
    rounding: Rounding | None = None,
) -> SelectedInverse:
    """Each rank inverts its own steps, given the Schur complements of all the others.

    With `rounding`, single precision is tried first.
    """
    return single_first(rounding, lambda rounding: _invert(matrix, operators, memory, rounding))


def _invert(
    matrix: SpaceTimeMatrix,
    operators: Sequence[KroneckerSum],
    memory: float,
    rounding: Rounding | None,
) -> SelectedInverse:
    rows, b, nodes = matrix.rows, matrix.prior.bandwidth, np.arange(matrix.prior.nodes)
    steps = range(rows.start, min(rows.total, rows.stop + b))
    data = Window(np.array(steps), rows.fetch(matrix.data.values, np.array(steps)))
    patch = Patch(matrix, nodes, nodes)
    chain = PatchChain(matrix, patch, steps, data)
    tally = Tally(matrix, patch, range(rows.start, rows.stop))
    # Over long periods the result is large, and the blocks make room for it.
    memory = max(memory / 2, memory - sum(array.nbytes for array in tally.kept))
    count, size = len(chain.levels), int(chain.sizes[0])
    kept = kept_levels(count, (2 if rounding else 4) * size * (size + 1), memory)
    progress = Progress("exact inversion", 4 * count - kept)
    single = rounding and SingleChain(chain, rounding, tally)

    def tallied() -> None:
        levels = invert_share(rows.team, single or chain, Store(memory), progress.advance)
        for level in single.restored(levels) if single else levels:
            if chain.levels[level.number].start < rows.stop:
                tally.add_level(chain, level)

    rows.team.together(tallied)
    moments = tally.moments[b : b + len(steps)]
    traces = [np.einsum("mtl,tlm", d.time[:, steps.start : steps.stop], moments) for d in operators]
    same, following = tally.kept
    variance = same[:, : len(nodes)]
    error = rounding.error(variance) if rounding else np.zeros(variance.shape)
    return SelectedInverse(
        same, following, error, rows.team.sum(traces), np.zeros((0, len(operators)))
    )
