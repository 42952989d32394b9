"""One selected inversion, on one rank and on two, against the machine's matrix products."""

import json
import sys
import time

import numpy as np
import threadpoolctl

from benchmarks.common import (
    TRUTH,
    Rows,
    artifact,
    drawn,
    on_ranks,
    posterior_system,
    prepare,
    size,
    sweep_seconds,
)
from parsinv.linalg.parallel import Team


def one_pass(quick: bool) -> Rows:
    """Short enough that a rank keeps all its blocks, so each day takes three dense inverses."""
    days, nodes = (200, 450) if quick else (500, 926)
    study = drawn("pass", days, nodes, model={"fixed": TRUTH})
    prepare(study)
    one, two = (
        float(on_ranks(r, "benchmarks.inversion", json.dumps(study)).output) for r in (1, 2)
    )
    result = f"{one / sweep_seconds(study):.2f} sweeps on one core"
    yield f"One inversion: {size(study)}", f"{result}; two ranks {one / two:.2f} times as fast"
    with artifact(study, "projection") as projection:
        nodes = projection.sizes["node"]
    ours, best = 3 * nodes**3 * days / one / 1e9, _product_rate(nodes) / 1e9
    yield (
        "its rate, counting only the dense inverses' 3 n³ a day",
        f"{ours:.0f} GFlop/s, {ours / best:.0%} of sgemm's {best:.0f}",
    )


def _product_rate(size: int) -> float:
    """On one core, the median of 25."""
    left, right, out = np.random.default_rng(0).random((3, size, size), np.float32)
    times = []
    with threadpoolctl.threadpool_limits(1):
        for _ in range(25):
            began = time.thread_time()
            np.matmul(left, right, out=out)
            times.append(time.thread_time() - began)
    return float(2 * size**3 / np.median(times))


if __name__ == "__main__":
    team = Team.world()
    with posterior_system(sys.argv[1], team) as (engine, system):
        team.barrier()
        began = time.perf_counter()
        engine.invert(system, [system.matrix.prior] * 3)
        if team.rank == 0:
            print(time.perf_counter() - began)
