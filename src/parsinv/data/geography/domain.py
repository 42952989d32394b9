"""The mesh that a study's settings give for its sites."""

from dataclasses import dataclass

import numpy as np

from parsinv.data.geography.frame import Frame
from parsinv.data.geography.systems import System
from parsinv.data.observations import Sites
from parsinv.data.paths import expand
from parsinv.errors import InputError
from parsinv.model.meshes import sphere
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import locate
from parsinv.study import Study

PAPER_FREQUENCY = 4
"""The paper's icosahedral mesh has 162 nodes."""


@dataclass(frozen=True)
class Domain:
    """The mesh, its coordinates, and its longest edge among the sites."""

    mesh: Mesh
    frame: Frame
    max_edge: float


def build_domain(study: Study, sites: Sites, system: System | None = None) -> Domain:
    """A barrier needs the `system` of the sites' coordinates."""
    from parsinv.data.geography.barrier import land_of
    from parsinv.data.geography.mesh_file import read_mesh
    from parsinv.model.meshes.barrier import with_land
    from parsinv.model.meshes.meshing import MeshOptions, check_size, default_nodes, triangulate

    settings, frame = study.mesh, Frame()
    if sites.geographic:
        simulated = study.data.source == "simulated"
        frame = (
            Frame(radius=1.0)
            if simulated
            else Frame.for_lon_lat(sites.coordinates, settings.geometry)
        )
    elif settings.geometry == "sphere":
        raise InputError("mesh.geometry: the sphere needs lon and lat in data.columns.")

    if settings.file:
        mesh, frame = read_mesh(expand([settings.file], "mesh.file")[0], frame)
        faces = locate(mesh, points := frame.to_model(sites.coordinates))[0]
        if system:
            mesh = with_land(mesh, land_of(study, sites, system, frame), points)
        return Domain(
            mesh, frame, float(np.median(mesh.edge_lengths[mesh.face_edges[faces]].max(axis=1)))
        )
    land = land_of(study, sites, system, frame) if system else None
    if frame.radius is None:
        options = MeshOptions(**settings.model_dump(include=set(MeshOptions.__annotations__)))
        mesh, max_edge = triangulate(frame.to_model(sites.coordinates), options, land)
        return Domain(mesh, frame, max_edge)
    if settings.max_edge:
        frequency = sphere.frequency_for_edge(settings.max_edge, frame.radius)
        check_size(10.0 * frequency**2 + 2, settings.max_edge)
    elif settings.nodes or frame.radius != 1:
        frequency = sphere.frequency_for_nodes(settings.nodes or default_nodes(len(sites.ids)))
    else:
        frequency = PAPER_FREQUENCY
    mesh = sphere.icosphere(frequency, frame.radius)
    return Domain(mesh, frame, float(mesh.edge_lengths.max()))
