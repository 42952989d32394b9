"""Triangulate the sites' domain into `mesh.nc`."""

from pathlib import Path

from parsinv.artifacts import mesh as mesh_file
from parsinv.artifacts import observations
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.data.geography.domain import build_domain
from parsinv.data.geography.systems import system_of
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    data = observations.describe(folder)
    system = system_of(data, study.crs) if study.model.barrier else None
    domain = build_domain(study, data.sites, system)
    mesh_file.write(folder, provenance, domain)
    log.info(
        "mesh: %s nodes on the %s, edges up to %.4g %s among the sites",
        f"{len(domain.mesh.nodes):,}",
        "sphere" if domain.frame.radius else "plane",
        domain.max_edge,
        domain.frame.unit or "units",
    )
    if (land := domain.mesh.land) is not None and not land.any():
        log.warning(
            "model.barrier: no land near the sites is large enough for the mesh, so it has no "
            "effect. Remove the key, or lower mesh.max_edge."
        )
