"""One pass of subdomain inversions, on one rank and on two."""

import json
import sys
import time

from benchmarks.common import (
    TRUTH,
    Rows,
    drawn,
    on_ranks,
    posterior_system,
    prepare,
    size,
    sweep_seconds,
)
from parsinv.inference.engine import PIVOT_SHARE
from parsinv.linalg.parallel import Team
from parsinv.linalg.selected.rbmc import OverlappingRbmc


def one_pass(quick: bool) -> Rows:
    """Four slabs as long as those of the full study."""
    days, nodes = (400, 450) if quick else (1096, 926)
    study = drawn("pass", days, nodes, model={"fixed": TRUTH}, inference={"partitions": 4})
    prepare(study)
    one, two = (
        float(on_ranks(r, "benchmarks.inversion", json.dumps(study)).output) for r in (1, 2)
    )
    result = f"{one / sweep_seconds(study):.2f} sweeps on one core"
    yield (
        f"One pass of inversions: {size(study)}",
        f"{result}; two ranks {one / two:.2f} times as fast",
    )


if __name__ == "__main__":
    team = Team.world()
    with posterior_system(sys.argv[1], team) as (engine, system):
        method, operators = engine.method, [system.matrix.prior] * 3
        rbmc = OverlappingRbmc(
            system, method.partition, operators, (0,), True, PIVOT_SHARE * method.memory
        )
        rbmc.draw(method.plan.samples)
        team.barrier()
        began = time.perf_counter()
        rbmc.invert(method.plan.subdomains, method.focus)
        if team.rank == 0:
            print(time.perf_counter() - began)
