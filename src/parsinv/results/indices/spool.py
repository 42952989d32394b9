"""Joint samples that wait on disk. They are drawn whole, and then read a few nodes at a time."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.atomic import atomic
from parsinv.linalg.parallel import Team
from parsinv.results.fitted import Fitted
from parsinv.results.sums.joint import PRESENCE_SEED, sampler

_RUN = 32
"""Rows are a multiple of this long, since a vectorised loop takes the rest one by one."""


class Spool:
    """A table has a row for each unknown: the draws less their own mean, zeros, and last the
    posterior mean. So what is linear in the unknowns has no Monte Carlo error in its mean.
    """

    def __init__(self, folder: Path, bounds: Array, nodes: int, seed: int) -> None:
        self._folder, self._bounds, self._nodes, self.seed = folder, bounds, nodes, seed
        self.presence: Spool | None = None
        with np.load(folder / "rest.npz") as rest:
            self.lasting, self.effects = (table(rest[name].T) for name in ("lasting", "effects"))
            self.samples = len(rest["effects"]) - 1

    def field(self, nodes: Array, first: int, stop: int) -> Array:
        """At these nodes and knots, by knot and then node."""
        parts = []
        for start, end in zip(self._bounds, self._bounds[1:], strict=False):
            if start < stop and first < end:
                shape = 1 + self.samples, self._nodes, end - start
                stored = np.memmap(self._folder / f"{start}.f4", np.float32, "r", shape=shape)
                parts.append(stored[:, nodes, max(first - start, 0) : stop - start].T)
        return table(np.concatenate(parts).reshape(-1, 1 + self.samples))


def table(values: Array) -> Array:
    """From rows of the mean and then the draws."""
    found, draws = (
        np.zeros((len(values), -(-values.shape[1] // _RUN) * _RUN), np.float32),
        values[:, 1:],
    )
    found[:, : draws.shape[1]], found[:, -1] = (
        draws - draws.mean(axis=1, keepdims=True),
        values[:, 0],
    )
    return found


@contextmanager
def spooled(fit: Fitted, world: Team, count: int, seed: int, folder: Path) -> Iterator[Spool]:
    """The `folder` is made, and removed afterwards. All ranks must see it."""
    try:
        bounds = world.collect(_draw(fit, world, count, seed, folder))[0]
        spool = Spool(folder, bounds, len(fit.domain.mesh.nodes), seed)
        with ExitStack() as stack:
            if fit.presence:
                other = spooled(fit.presence, world, count, seed + PRESENCE_SEED, folder / "other")
                spool.presence = stack.enter_context(other)
            yield spool
        world.barrier()
    finally:
        if world.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)


def _draw(fit: Fitted, world: Team, count: int, seed: int, folder: Path) -> Array:
    """Each rank writes its own steps. Returns where those begin."""
    with sampler(fit, world, rough=True) as source:
        if source is None:
            return np.zeros(0)
        lasting, effects = [], []
        with atomic(folder / f"{source.rows.start}.f4") as partial, partial.open("wb") as file:
            for draw in chain([source.mean], source.draws(count, seed)):
                file.write(np.array(draw.field.T, np.float32, order="C").data)
                lasting.append(draw.lasting)
                effects.append(draw.effects)
        if world.rank == 0:
            with atomic(folder / "rest.npz") as partial, partial.open("wb") as file:
                np.savez(file, lasting=lasting, effects=effects)
        return source.rows.bounds
