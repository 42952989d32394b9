"""Exact substructuring of a chain that is spread over a team (the paper's Schur complement).

Neighbouring ranks share one level, the separator. Each rank condenses its interior onto its two
separators. The separators then form a short chain, which is eliminated from both ends.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from parsinv.base.arrays import Array
from parsinv.errors import NumericalError
from parsinv.linalg.operators import dense
from parsinv.linalg.parallel import Team
from parsinv.linalg.selected.chain import (
    Chain,
    Elimination,
    Front,
    Level,
    Store,
    advance,
    pivot,
    product,
)


def invert_share(
    team: Team, chain: Chain, store: Store, tick: Callable[[], None]
) -> Iterator[Level]:
    """The levels of this rank's share of the chain. The two outer ranks eliminate towards the
    others, and so do no more work than one rank would on the same levels.
    """
    rank, last = team.rank, len(chain.sizes) - 1
    if rank in (0, team.size - 1):
        levels, inner = (range(last, -1, -1), rank - 1) if rank else (range(last + 1), 1)
        inwards = team.together(lambda: Elimination(chain, levels, store, None, tick))
        if rank == 0 and team.size > 1:
            team.send(inwards.front, inner)
        beyond = team.receive(inner) if team.size > 1 else None
        if rank:
            team.send(inwards.front, inner)
        return inwards.back(_checked(beyond))
    on_first, link, on_last = team.together(lambda: _condense(chain))

    def relay(i: int, own: Front, link: Array, onto: Front, way: int) -> Front | NumericalError:
        """A failure is passed on too, since the next rank waits."""
        received = team.receive(rank - way)
        try:
            passed: Any = _across(pivot(chain, i, None, _checked(received), own)[0], link, onto)
        except NumericalError as error:
            received = passed = error
        team.send(passed, rank + way)
        return received

    before, after = relay(0, on_first, link, on_last, 1), relay(last, on_last, link.T, on_first, -1)
    return Elimination(chain, range(last + 1), store, _checked(before), tick).back(_checked(after))


def _checked(front: Front | NumericalError | None) -> Front | None:
    if isinstance(front, NumericalError):
        raise front
    return front


def _across(inverse: Array, link: Array, front: Front) -> Front:
    return Front(front.matrix - link.T @ inverse @ link, front.load)


def _condense(chain: Chain) -> tuple[Front, Array, Front]:
    """The interior's Schur complement: on the first level, between the ends, on the last level."""
    sizes = [int(size) for size in chain.sizes]
    dtype = chain.load(0).dtype
    link = product(chain.block(1, 0), np.eye(sizes[0], dtype=dtype), sizes[1])
    on_first = np.zeros((sizes[0], sizes[0]), dtype)
    front = Front(np.zeros((sizes[1], sizes[1]), dtype), chain.load(1))
    for i in range(1, len(sizes) - 1):
        inverse, solution = pivot(chain, i, front)
        solved = inverse @ link
        on_first -= link.T @ solved
        link = product(chain.block(i + 1, i), solved, sizes[i + 1], -1.0)
        front = advance(chain, i, i + 1, inverse, solution)[0]
    return Front(on_first, chain.load(0)), dense.transpose(link), front
