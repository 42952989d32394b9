"""What the rules ask of a cluster, and what a user's resources change."""

import os

import numpy as np
import pytest
from helpers import PREPARE, Small, real_data, run_stages, station_table
from snakemake.cli import parse_set_resources

from parsinv.errors import InputError
from parsinv.workflow import site
from parsinv.workflow.job_requests import by_input, by_partition
from parsinv.workflow.site import Site, choose_mpi_type, read_site, unused_defaults


def given(words, rule="optimize"):
    return read_site(parse_set_resources([f"optimize:{word}" for word in words.split(",")]), rule)


def asked(folder, attempt=1):
    requests, inputs = by_partition("srun", Site(2)), [folder / "partition.nc"]
    return np.array([requests[k](None, inputs, 1, attempt) for k in ("mem_mb_per_cpu", "runtime")])


def test_requests_follow_the_size_and_grow_on_a_retry(tmp_path):
    small, sizes = Small.write(tmp_path), []
    for nodes in (50, 1500):
        small.run(PREPARE, mesh={"max_edge": None, "nodes": nodes, "time_step": 0.01})
        sizes.append(asked(small.folder))
        np.testing.assert_allclose(asked(small.folder, attempt=2), 2 * sizes[-1], atol=1)
    assert (sizes[1] > 1.5 * sizes[0]).all()
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(10**9)
    assert by_input(3)["mem_mb"](None, [tmp_path / "big.csv"], 2) == 8000


def test_requests_grow_with_lasting_terms(tmp_path):
    mesh = {"max_edge": None, "nodes": 600, "time_step": 0.02}
    small = Small.write(tmp_path, station_table(sites=40), mesh=mesh)
    small.run(PREPARE)
    plain = asked(small.folder)
    small.run(["project", "partition"], model={"terms": ["site", "surface"]})
    assert (asked(small.folder) > plain).all()


@pytest.mark.parametrize(("years", "mb", "minutes"), [("2012", 1000, 3), ("20*", 2800, 37)])
def test_real_climate_fits_get_what_the_benchmarks_measured(tmp_path, years, mb, minutes):
    folder = real_data("ushcn")
    files = {"files": [f"{folder}/{years}.dly.gz"], "stations": f"{folder}/ghcnd-stations.txt"}
    study = {"data": {"source": "ghcn", "element": "TMIN", **files}, "mesh": {"nodes": 900}}
    run_stages(study | {"name": "us", "model": {"terms": "climate"}}, tmp_path, PREPARE)
    memory, time = asked(tmp_path)
    assert 1.3 * mb < memory < 3 * mb
    assert 2 * minutes < time < 15 * minutes


@pytest.mark.parametrize(
    ("words", "ranks"),
    [("tasks=6,nodes=2", 6), ("tasks_per_node=4", 4), ("tasks_per_node=4,nodes=3", 12)],
)
def test_the_ranks_follow_the_layout(words, ranks):
    assert given(words).ranks == ranks
    assert given(words, "posterior").ranks == ranks
    # A rule that only inherits the count has no tasks_per_node to give the executor.
    assert given(words, "posterior").ranks


@pytest.mark.parametrize("memory", ["mem_mb=3000", "mem=3GB", "mem_mib=3000"])
def test_a_users_memory_replaces_the_estimate(memory):
    assert "mem_mb_per_cpu" not in by_partition("srun", given(memory))
    assert "mem_mb_per_cpu" in by_partition("srun", given(memory, "posterior"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("tasks=4,tasks_per_node=2", "takes tasks or tasks_per_node. Remove one"),
        ("tasks_per_node=1,nodes=4", "set tasks and nodes to the same number"),
        ("tasks_per_node=2,nodes=many", "nodes is many. Give a whole number"),
        ("tasks=0", "tasks is 0. Give a whole number"),
        ("mem_mb=900,mem_mb_per_cpu=900", "mem_mb, for a node, or mem_mb_per_cpu"),
        ("mpi=srun --mpi=pmix", "set mpi_type"),
    ],
)
def test_resources_that_cannot_work_are_explained(words, message):
    with pytest.raises(InputError, match=f"set-resources, optimize: .*{message}"):
        given(words)


def test_tasks_per_node_is_no_default():
    with pytest.raises(InputError, match="Move it to set-resources"):
        unused_defaults(["tasks_per_node=4"])


@pytest.mark.parametrize(
    ("wheel", "conda", "stated", "expected"),
    [
        (True, False, None, "pmi2"),
        (False, True, None, "pmi2"),
        (False, False, None, "the site's"),
        (True, False, "pmix", "pmix"),
    ],
)
def test_the_mpi_type_follows_the_library(monkeypatch, wheel, conda, stated, expected):
    monkeypatch.setenv("SLURM_MPI_TYPE", "the site's")
    if not wheel:
        monkeypatch.setattr(site, "distributions", lambda name: [])
    choose_mpi_type(Site(mpi="srun", mpi_type=stated), conda)
    assert os.environ["SLURM_MPI_TYPE"] == expected
