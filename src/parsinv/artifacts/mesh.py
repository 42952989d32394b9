"""`mesh.nc`, after the UGRID conventions."""

from pathlib import Path
from typing import Any

import numpy as np

from parsinv.artifacts import netcdf
from parsinv.artifacts.netcdf import Provenance, get, put
from parsinv.data.domain import Domain as Domain
from parsinv.data.frame import Frame
from parsinv.model.meshes.mesh import Mesh

NAME = "mesh.nc"


def write(folder: Path, provenance: Provenance, domain: Domain) -> None:
    mesh, frame = domain.mesh, domain.frame
    attributes: dict[str, Any] = {
        "Conventions": "CF-1.11 UGRID-1.0",
        "max_edge": domain.max_edge,
        "crs": frame.proj,
    }
    with netcdf.create(folder / NAME, provenance, **attributes) as file:
        axes = [f"node_{axis}" for axis in "xyz"[: mesh.nodes.shape[1]]]
        put(
            file,
            "mesh",
            "",
            np.int32(0),
            cf_role="mesh_topology",
            topology_dimension=2,
            node_coordinates=" ".join(axes),
            face_node_connectivity="face_nodes",
            edge_node_connectivity="edge_nodes",
        )
        mapping = {"sphere_radius": frame.radius} if frame.radius else {}
        if frame.centre:
            import pyproj

            mapping = pyproj.CRS(frame.proj).to_cf()
        put(file, "crs", "", np.int32(0), proj=frame.proj, **mapping)
        if frame.centre:
            file["crs"].centre = frame.centre
        for name, values in zip(axes, mesh.nodes.T, strict=True):
            put(file, name, "node", values, units="1" if frame.radius == 1 else frame.unit)
        if frame.geographic:
            lon, lat = frame.from_model(mesh.nodes).T
            put(file, "node_lon", "node", lon, standard_name="longitude", units="degrees_east")
            put(file, "node_lat", "node", lat, standard_name="latitude", units="degrees_north")
        put(
            file,
            "face_nodes",
            "face corner",
            mesh.faces.astype(np.int32),
            cf_role="face_node_connectivity",
            start_index=0,
        )
        put(
            file,
            "edge_nodes",
            "edge end",
            mesh.edges.astype(np.int32),
            cf_role="edge_node_connectivity",
            start_index=0,
        )


def read(folder: Path) -> Domain:
    with netcdf.opened(folder / NAME) as file:
        nodes = np.column_stack([get(file, name) for name in file["mesh"].node_coordinates.split()])
        centre, radius = (getattr(file["crs"], name, None) for name in ("centre", "sphere_radius"))
        frame = Frame(
            None if centre is None else (float(centre[0]), float(centre[1])),
            radius and float(radius),
        )
        return Domain(
            Mesh(nodes, get(file, "face_nodes").astype(np.int64)), frame, float(file.max_edge)
        )
