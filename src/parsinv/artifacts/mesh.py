"""`mesh.nc`, after the UGRID conventions."""

from pathlib import Path
from typing import Any

import numpy as np

from parsinv.artifacts import netcdf
from parsinv.artifacts.coordinates import COORDINATES
from parsinv.artifacts.netcdf import Dataset, Provenance, get, put
from parsinv.data.geography.domain import Domain as Domain
from parsinv.data.geography.frame import Frame
from parsinv.model.meshes.mesh import Mesh

NAME = "mesh.nc"

_LON_LAT = ["node_lon", "node_lat"]


def write(folder: Path, provenance: Provenance, domain: Domain) -> None:
    attributes: dict[str, Any] = {
        "Conventions": "CF-1.11 UGRID-1.0",
        "max_edge": domain.max_edge,
        "crs": domain.frame.proj,
    }
    if (land := domain.mesh.land) is not None:
        attributes["format_version"] = 3
    with netcdf.create(folder / NAME, provenance, **attributes) as file:
        _put_topology(file, domain.mesh, _put_axes(file, domain))
        if land is not None:
            put(
                file, "land", "face", land, long_name="in the barrier", mesh="mesh", location="face"
            )


def put_for_viewers(file: Dataset, domain: Domain) -> dict[str, str]:
    """Write the mesh into another file, and return the attributes of a variable on its nodes.

    Viewers draw in two coordinates, so there a sphere's topology names longitude and latitude.
    """
    frame, axes = domain.frame, _put_axes(file, domain)
    drawn = _LON_LAT if frame.radius else axes
    _put_topology(file, domain.mesh, drawn)
    return {
        "mesh": "mesh",
        "location": "node",
        "coordinates": " ".join([*axes, *_LON_LAT] if frame.centre else drawn),
        "grid_mapping": "crs" if frame.geographic else "",
    }


def _put_axes(file: Dataset, domain: Domain) -> list[str]:
    """Write the nodes' coordinates and their `crs`. Returns the names of the model's own."""
    nodes, frame = domain.mesh.nodes, domain.frame
    put(file, "crs", "", np.int32(0), proj=frame.proj, **_mapping(frame))
    axes = "xyz"[: nodes.shape[1]]
    for axis, values in zip(axes, nodes.T, strict=True):
        about = {"long_name": f"{axis} of the node", "units": frame.unit}
        if frame.radius == 1:
            about["units"] = "1"
        if frame.centre:
            about |= {"standard_name": f"projection_{axis}_coordinate", "grid_mapping": "crs"}
        put(file, f"node_{axis}", "node", values, **about)
    if frame.geographic:
        mapping = "crs" if frame.radius else ""
        for name, values in zip(("lon", "lat"), frame.from_model(nodes).T, strict=True):
            put(file, f"node_{name}", "node", values, grid_mapping=mapping, **COORDINATES[name])
    return [f"node_{axis}" for axis in axes]


def _mapping(frame: Frame) -> dict[str, Any]:
    if frame.centre:
        import pyproj

        return pyproj.CRS(frame.proj).to_cf() | {"centre": frame.centre}
    if frame.radius:
        sphere = {"grid_mapping_name": "latitude_longitude", "earth_radius": 1000.0 * frame.radius}
        return sphere | {"sphere_radius": frame.radius}
    return {"long_name": "none: x and y are the data's own"}


def _put_topology(file: Dataset, mesh: Mesh, axes: list[str]) -> None:
    put(
        file,
        "mesh",
        "",
        np.int32(0),
        cf_role="mesh_topology",
        long_name="the triangles of the field",
        topology_dimension=np.int32(2),
        node_coordinates=" ".join(axes),
        face_node_connectivity="face_nodes",
        edge_node_connectivity="edge_nodes",
    )
    for kind, part, nodes in (("face", "corner", mesh.faces), ("edge", "end", mesh.edges)):
        put(
            file,
            f"{kind}_nodes",
            f"{kind} {part}",
            nodes.astype(np.int32),
            cf_role=f"{kind}_node_connectivity",
            long_name=f"the node at each {part} of the {kind}",
            start_index=np.int32(0),
        )


def read(folder: Path) -> Domain:
    with netcdf.opened(folder / NAME) as file:
        nodes = np.column_stack([get(file, name) for name in file["mesh"].node_coordinates.split()])
        centre, radius = (getattr(file["crs"], name, None) for name in ("centre", "sphere_radius"))
        frame = Frame(
            None if centre is None else (float(centre[0]), float(centre[1])),
            radius and float(radius),
        )
        land = get(file, "land") == 1 if "land" in file.variables else None
        mesh = Mesh(nodes, get(file, "face_nodes").astype(np.int64), land)
        return Domain(mesh, frame, float(file.max_edge))
