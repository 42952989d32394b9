"""Cut the field into subdomains that fit the memory budget, in `partition.nc`."""

from pathlib import Path

import numpy as np

from parsinv.artifacts import mesh as mesh_file
from parsinv.artifacts import partition as partition_file
from parsinv.artifacts import projection
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.inference.sizing import (
    choose_partition,
    estimate_cost,
    estimate_sparse_cost,
    is_spectral,
    with_family,
    with_lasting,
)
from parsinv.study import Study
from parsinv.study.section import chosen


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    settings = study.inference
    mesh, projected = mesh_file.read(folder).mesh, projection.read(folder)
    bandwidth, memory = study.model.field.bandwidth, 1e9 * settings.memory_gb
    unlinked = study.model.field.independent and settings.overlap == "auto"
    partition = choose_partition(
        mesh,
        projected.time_mesh.count,
        bandwidth,
        memory,
        chosen(settings.partitions),
        0 if unlinked else chosen(settings.overlap),
        1 if settings.method == "exact" else chosen(settings.space_partitions),
        chosen(settings.space_overlap),
        lasting=bool(projected.terms),
    )
    free = settings.overlap == settings.space_overlap == "auto" and settings.control_variate
    reduced = bool(free and partition.patch.any())
    plain = reduced and study.model.family == "gaussian" and not projected.terms
    spectral = is_spectral(mesh, projected.time_mesh.count, settings.preconditioner, plain)
    knots, effects = projected.time_mesh, len(projected.effects.names)
    if reduced and not spectral:
        field = study.model.field.on(mesh, knots.count, knots.step)
        cost = estimate_sparse_cost(field, effects, memory)
    else:
        cost = estimate_cost(mesh, partition, bandwidth, effects, memory, spectral)
    if found := projected.components:
        steps, exact = projected.time_mesh.count, settings.method == "exact"
        cost = with_lasting(cost, mesh, steps, found, exact)
    if study.model.family != "gaussian":
        with projection.reader(folder) as read:
            rows = sum(len(batch.value) for batch in read.batches())
        cost = with_family(cost, rows, effects)
    partition_file.write(
        folder, provenance, partition_file.Layout(partition, spectral, cost), bandwidth
    )
    log.info(
        "partition: cut into %d in time × %d in space; two cores need about %.1f GB each",
        *(len(partition.bounds) - 1, len(np.unique(partition.patch)), cost.bytes_per_rank(2) / 1e9),
    )
