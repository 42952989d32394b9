import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import finite_elements, in_space

from parsinv import InputError
from parsinv.model.meshes.meshing import MeshOptions, triangulate
from parsinv.model.meshes.projection import TimeMesh, locate
from parsinv.model.meshes.sphere import frequency_for_edge, icosphere

RNG = np.random.default_rng(0)
CLOUD = RNG.uniform(size=(40, 2)) * 1e5


def smallest_angle(mesh):
    a, b, c = np.sort(mesh.edge_lengths[mesh.face_edges], axis=1).T
    return np.degrees(np.arccos((b**2 + c**2 - a**2) / (2 * b * c))).min()


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(3, 400), st.floats(0.07, 0.5))
def test_quality_and_edge_limit(seed, count, edge):
    sites = np.random.default_rng(seed).uniform(size=(count, 2))
    mesh, _ = triangulate(sites, MeshOptions(max_edge=edge))
    faces, interpolation = locate(mesh, sites)
    assert interpolation.inside.all()
    assert smallest_angle(mesh) > 20
    assert mesh.edge_lengths[mesh.face_edges[faces]].min(axis=1).max() <= edge * 1.001
    assert np.median(mesh.edge_lengths[mesh.face_edges[faces]].max(axis=1)) <= edge * 1.001


def test_the_hull_is_not_convex_and_the_margin_is_coarse():
    points = RNG.uniform(size=(4000, 2))
    sites = points[points.min(axis=1) < 0.25]
    mesh, _ = triangulate(sites, MeshOptions(max_edge=0.04))
    faces = locate(mesh, np.array([[0.1, 0.1], [0.56, 0.56], [-0.2, 0.5]]))[0]
    assert shapely.MultiPoint(sites).convex_hull.contains(shapely.Point(0.56, 0.56))
    inside, bay, margin = mesh.areas[faces]
    assert min(bay, margin) > 3 * inside


def test_few_sites_become_nodes_and_a_node_count_is_met():
    mesh, _ = triangulate(CLOUD, MeshOptions(cutoff=1.0))
    assert (locate(mesh, CLOUD)[1].weights.max(axis=1) == 1).all()
    mesh, _ = triangulate(RNG.uniform(size=(2000, 2)), MeshOptions(nodes=700))
    assert len(mesh.nodes) == pytest.approx(700, rel=0.03)


@pytest.mark.parametrize(
    "sites",
    [
        np.vstack([CLOUD, CLOUD[:1], CLOUD[:1] + np.array([1, 0])]),
        np.outer(np.arange(30.0), [3, 1]),
        np.outer(np.arange(400.0), [0, 1]),
        CLOUD[:2],
        np.vstack([CLOUD, [5e7, 5e7]]),
        np.vstack([RNG.uniform(size=(600, 2)), [3e3, 0]]),
    ],
    ids=["coincident", "collinear", "many collinear", "two", "outlier", "outlier among many"],
)
def test_awkward_sites(sites):
    mesh, _ = triangulate(sites, MeshOptions())
    assert len(mesh.nodes) < 1500
    assert locate(mesh, sites)[1].inside.all()
    assert smallest_angle(mesh) > 20


def test_one_point_needs_a_scale():
    with pytest.raises(InputError, match=r"one point.*mesh\.max_edge"):
        triangulate(CLOUD[[0, 0]], MeshOptions())
    assert locate(triangulate(CLOUD[:1], MeshOptions(max_edge=5))[0], CLOUD[:1])[1].inside.all()


@pytest.mark.parametrize("frequency", [1, 4, 7])
def test_icosphere(frequency):
    mesh = icosphere(frequency, 2.0)
    assert len(mesh.nodes) == 10 * frequency**2 + 2
    assert len(mesh.nodes) - len(mesh.edges) + len(mesh.faces) == 2
    np.testing.assert_allclose(np.linalg.norm(mesh.nodes, axis=1), 2)
    assert (
        icosphere(frequency_for_edge(1 / frequency, 2.0), 2.0).edge_lengths.max() <= 1 / frequency
    )


@pytest.mark.parametrize("sphere", [False, True])
def test_finite_elements_and_projection_match_the_reference(sphere):
    mesh = icosphere(3) if sphere else triangulate(CLOUD / 1e5, MeshOptions())[0]
    points = RNG.normal(size=(200, 3)) if sphere else RNG.uniform(size=(200, 2))
    points = points / np.linalg.norm(points, axis=1, keepdims=True) if sphere else points
    mass, stiffness = finite_elements(mesh.nodes, mesh.faces)
    np.testing.assert_allclose(mesh.mass, np.diag(mass))
    np.testing.assert_allclose(mesh.stiffness.toarray(), stiffness, atol=1e-12)
    matrix = locate(mesh, points)[1].matrix(len(mesh.nodes)).toarray()
    np.testing.assert_allclose(matrix, in_space(mesh.nodes, mesh.faces, points), atol=1e-9)


def test_times_interpolate_and_are_nan_outside():
    located = TimeMesh(10.0, 2.0, 4).locate(np.array([10, 11.5, 16, 9.9, 16.1, np.nan]))
    assert located.inside.tolist() == [True] * 3 + [False] * 3
    np.testing.assert_allclose(
        located.matrix(4).toarray()[:3], [[1, 0, 0, 0], [0.25, 0.75, 0, 0], [0, 0, 0, 1]]
    )
