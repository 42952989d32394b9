"""Exact substructuring of a chain that is spread over a team (the paper's Schur complement).

Neighbouring ranks share one level, the separator. Each rank condenses its interior onto its two
separators. The separators then form a short chain, which is eliminated from both ends.
"""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.linalg.operators import dense
from parsinv.linalg.parallel import Team
from parsinv.linalg.selected.chain import Chain, Front, advance, eliminate, pivot, product


def separator_fronts(team: Team, chain: Chain) -> tuple[Front | None, Front | None]:
    """What all the other ranks' levels add to this rank's first and last level."""
    rank, last = team.rank, len(chain.sizes) - 1
    if team.size == 1:
        return None, None
    if rank == 0:
        team.send(eliminate(chain, range(last)), 1)
        return None, team.receive(1)
    if rank == team.size - 1:
        front = eliminate(chain, range(last, 0, -1))
        before = team.receive(rank - 1)
        team.send(front, rank - 1)
        return before, None
    on_first, link, on_last = _condense(chain)
    before = team.receive(rank - 1)
    team.send(_across(pivot(chain, 0, None, before, on_first)[0], link, on_last), rank + 1)
    after = team.receive(rank + 1)
    team.send(_across(pivot(chain, last, None, after, on_last)[0], link.T, on_first), rank - 1)
    return before, after


def _across(inverse: Array, link: Array, front: Front) -> Front:
    return Front(front.matrix - link.T @ inverse @ link, front.load)


def _condense(chain: Chain) -> tuple[Front, Array, Front]:
    """The interior's Schur complement: on the first level, between the ends, on the last level."""
    sizes = [int(size) for size in chain.sizes]
    link = product(chain.block(1, 0), np.eye(sizes[0]), sizes[1])
    on_first = np.zeros((sizes[0], sizes[0]))
    front = Front(np.zeros((sizes[1], sizes[1])), chain.load(1))
    for i in range(1, len(sizes) - 1):
        inverse, solution = pivot(chain, i, front)
        solved = inverse @ link
        on_first -= link.T @ solved
        link = product(chain.block(i + 1, i), solved, sizes[i + 1], -1.0)
        front = advance(chain, i, i + 1, inverse, solution)[0]
    return Front(on_first, chain.load(0)), dense.transpose(link), front
