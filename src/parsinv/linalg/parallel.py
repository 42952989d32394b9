"""The MPI calls. A `Team` of one needs no MPI library."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
import threadpoolctl

from parsinv.base.arrays import Array
from parsinv.errors import InputError, NumericalError

S = TypeVar("S")
T = TypeVar("T")

# Each launcher tells its processes how many it started. The first one set is believed.
_LAUNCH_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def available_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class Team:
    """The ranks that share one computation. Methods are collective unless they name a rank."""

    def __init__(self, comm: Any = None, neighbours: int = 1) -> None:
        """`comm` is an mpi4py communicator; `neighbours` counts the ranks on this machine."""
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.neighbours = neighbours
        self.traffic: Counter[str] = Counter()

    @classmethod
    def world(cls, expected: int | None = None) -> "Team":
        """All the ranks that the launcher started; `expected` is how many were asked for."""
        told = [int(os.environ[name]) for name in _LAUNCH_SIZES if name in os.environ]
        launched = expected or (told[0] if told else 0)
        if launched == 1 or (not launched and "PMIX_RANK" not in os.environ):
            return cls()
        from mpi4py import MPI

        comm = MPI.COMM_WORLD
        if launched and comm.Get_size() != launched:
            library = " ".join(MPI.Get_library_version().splitlines()[0].split())
            raise InputError(
                f"{launched} ranks were asked for, but MPI sees {comm.Get_size()}: the launcher "
                f"does not match the MPI library ({library}). Start parsinv with that library's "
                "mpiexec, or with `srun --mpi=pmi2`."
            )
        return cls(comm, comm.Split_type(MPI.COMM_TYPE_SHARED).Get_size())

    def first(self, count: int) -> "Team | None":
        """The team of the first `count` ranks; None on the others."""
        if count >= self.size:
            return self
        comm = self.comm.Split(int(self.rank >= count), self.rank)
        return Team(comm, self.neighbours) if self.rank < count else None

    def sum(self, values: Any) -> Array:
        mine = np.array(values, dtype=float, order="C")
        self.traffic["reductions"] += 1
        if self.size == 1:
            return mine
        total = np.empty_like(mine)
        self._wait(self.comm.Iallreduce(mine, total))
        return total

    def shift(self, values: Array, by: int) -> Array:
        """Send `values` to rank + by, and return what rank - by sent, or zeros if there is none."""
        received = np.zeros(values.shape, values.dtype)
        outgoing = np.ascontiguousarray(values)
        self.traffic["shifts"] += 1
        self.traffic["shifted_bytes"] += values.nbytes
        requests = []
        if 0 <= self.rank - by < self.size:
            requests.append(self.comm.Irecv(received, self.rank - by, tag=1))
        if 0 <= self.rank + by < self.size:
            requests.append(self.comm.Isend(outgoing, self.rank + by, tag=1))
        for request in requests:
            self._wait(request)
        return received

    def collect(self, item: T) -> list[T]:
        """Every rank's item, on every rank."""
        if self.size == 1:
            return [item]
        self.barrier()
        return list(self.comm.allgather(item))

    def once(self, compute: Callable[[], T]) -> T:
        """Compute on rank 0 and give all ranks the result, or its `NumericalError`."""
        if self.size == 1:
            return compute()
        result: Any = None
        if self.rank == 0:
            try:
                result = compute()
            except NumericalError as error:
                result = error
        if isinstance(result := self.share(result), NumericalError):
            raise result
        return result

    def share(self, item: T) -> T:
        """Rank 0's item, on every rank."""
        self.barrier()
        return self.comm.bcast(item)

    def with_all_cores(self, compute: Callable[[], T]) -> T:
        """`once`, with the BLAS threads of the waiting ranks on rank 0's machine lent to it."""

        def borrowing() -> T:
            blas = _blas()
            own = max((library["num_threads"] for library in blas.info()), default=1)
            with blas.limit(limits=min(own * self.neighbours, max(own, available_cores()))):
                return compute()

        return self.once(borrowing)

    def gather_results(self, compute: Callable[[], T]) -> list[T]:
        """Every rank's result. A `NumericalError` on any rank is raised on all."""
        try:
            mine: Any = compute()
        except NumericalError as error:
            mine = error
        results = self.collect(mine)
        for result in results:
            if isinstance(result, NumericalError):
                raise result
        return results

    def together(self, compute: Callable[[], T]) -> T:
        """This rank's result. A `NumericalError` on any rank is raised on all."""
        mine: list[T] = []
        self.gather_results(lambda: mine.append(compute()))
        return mine[0]

    def in_turn(self, items: Sequence[S], compute: Callable[[S], T]) -> Iterator[tuple[S, T]]:
        """The ranks take the items in turn. Rank 0 yields each with its result, and the others
        yield nothing.
        """
        for number, item in enumerate(items):
            owner = number % self.size
            if self.rank == 0:
                yield item, self.receive(owner) if owner else compute(item)
            elif self.rank == owner:
                self.send(compute(item), 0)

    def exchange(self, outgoing: dict[int, Array], sources: list[int]) -> dict[int, Array]:
        """Send one array to each of some ranks, and receive one from each of `sources`."""
        requests = [self.comm.isend(a, to, tag=2) for to, a in outgoing.items() if to != self.rank]
        received = {
            source: outgoing[source] if source == self.rank else self.comm.recv(None, source, tag=2)
            for source in sources
        }
        for request in requests:
            request.wait()
        return received

    def send(self, item: Any, to: int) -> None:
        self.traffic["sends"] += 1
        self._wait(self.comm.issend(item, to, tag=3))

    def receive(self, source: int) -> Any:
        while not self.comm.Iprobe(source, tag=3):
            os.sched_yield()
        return self.comm.recv(None, source, tag=3)

    def barrier(self) -> None:
        """Wait for all ranks without spinning on a core that another rank could use."""
        if self.size > 1:
            request = self.comm.Ibarrier()
            while not request.Test():
                time.sleep(1e-4)

    def abort(self) -> None:
        """End every rank now."""
        self.comm.Abort(1)

    def _wait(self, request: Any) -> None:
        """MPI's own wait spins, which starves the other rank if any process shares its core."""
        while not request.Test():
            os.sched_yield()
