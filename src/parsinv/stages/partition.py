"""Plan the fit, and cut the field into subdomains that fit the memory, for `partition.nc`."""

from pathlib import Path

import numpy as np

from parsinv.artifacts import mesh as mesh_file
from parsinv.artifacts import partition as partition_file
from parsinv.artifacts import projection
from parsinv.artifacts.netcdf import Provenance
from parsinv.assembly import shape_of
from parsinv.base.progress import log
from parsinv.inference.plan import choose_plan
from parsinv.inference.sizing import choose_partition, estimate_cost, factored_cost
from parsinv.study import Study

_RANKS = 2
"""The file does not depend on the machine, so it describes the fit on a laptop."""


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    settings, mesh, projected = (
        study.inference,
        mesh_file.read(folder).mesh,
        projection.read(folder),
    )
    with projection.reader(folder) as read:
        shape = shape_of(study, mesh, projected, read)
    partition = choose_partition(mesh, shape, settings, study.model.field.independent)
    plan, found = choose_plan(shape, partition, settings, _RANKS), projected.components
    if shape.factored:
        cost = factored_cost(shape)
    else:
        field = study.model.field.on(mesh, shape.steps, projected.time_mesh.step)
        profiles = len(np.unique(found.profiles, axis=0)) if found else 0
        cost = estimate_cost(field, shape, partition, plan, 1e9 * settings.memory_gb, profiles)
    parts = partition_file.Partitioning(partition, plan.preconditioner, cost)
    partition_file.write(folder, provenance, parts, shape.bandwidth, str(plan))
    cuts = len(partition.bounds) - 1, len(np.unique(partition.patch))
    log.info("  cut into %d in time × %d in space", *cuts)
    log.info(
        "partition: %s; two cores need about %.1f GB each", plan, cost.bytes_per_rank(_RANKS) / 1e9
    )
