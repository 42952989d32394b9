"""Meshes that users bring, and global data."""

import numpy as np
import pytest
from helpers import PREPARE, Small, load, station_table

from parsinv import InputError


def lattice(low=-3.0):
    axis = np.linspace(low, 13, 6)
    corner = (np.arange(5)[:, None] * 6 + np.arange(5)).reshape(-1, 1)
    faces = np.vstack([corner + np.array([0, 1, 7]), corner + np.array([0, 7, 6])])
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2), faces


@pytest.mark.parametrize("first_index", [0, 1])
def test_a_users_mesh_is_used_as_it_is(tmp_path, first_index):
    nodes, faces = lattice()
    np.savez(tmp_path / "mesh.npz", nodes=nodes, faces=faces + first_index)
    small = Small.write(
        tmp_path, mesh={"file": str(tmp_path / "mesh.npz")}, inference={"method": "exact"}
    )
    result, dense = load(small.run(), "posterior"), small.dense()
    np.testing.assert_array_equal(dense.nodes, nodes)
    mean = dense.posterior(load(small.folder, "hyperparameters").theta.values)[0]
    np.testing.assert_allclose(result.field_mean.values.ravel(), mean[: dense.size], atol=1e-8)

    (small.folder / "mesh.nc").rename(tmp_path / "ugrid.nc")
    np.testing.assert_array_equal(
        load(small.run(PREPARE, mesh={"file": str(tmp_path / "ugrid.nc")}), "mesh").face_nodes,
        faces,
    )


@pytest.mark.parametrize(
    ("nodes", "faces", "message"),
    [
        (*lattice(low=5), "sites lie outside the mesh"),
        (lattice()[0], lattice()[1] + 5, "does not exist"),
        (lattice()[0], np.vstack([lattice()[1], [0, 1, 2]]), "face 50 has no area"),
        (np.vstack([lattice()[0], [0, 0]]), lattice()[1], "node 36 is in no face"),
    ],
)
def test_a_bad_mesh_is_refused(tmp_path, nodes, faces, message):
    np.savez(tmp_path / "mesh.npz", nodes=nodes, faces=faces)
    with pytest.raises(InputError, match=message):
        Small.write(tmp_path, mesh={"file": str(tmp_path / "mesh.npz")}).run(PREPARE)


def test_global_data_go_on_the_sphere_in_km(tmp_path):
    small = Small.write(tmp_path, station_table(sphere=True), mesh={"geometry": "auto"})
    mesh = load(small.run(), "mesh")
    np.testing.assert_allclose(
        np.sqrt(mesh.node_x**2 + mesh.node_y**2 + mesh.node_z**2), 6371, rtol=1e-5
    )
    assert load(small.folder, "hyperparameters").parameter_units[0] == "km"
