"""The Slurm profile, on the two nodes of `.ci/slurm`, whose default MPI is PMIx."""

import fcntl
import json
import os
import re
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import PREPARE, ROOT, Small, command, load, on_ranks, require, run_stages
from server import download_study, noaa_files, serving

CONFIGURATION = Path("/var/spool/parsinv-slurm/slurm.conf")
QUICKLY = ("--slurm-init-seconds-before-status-checks", 1, "--latency-wait", 5)


class Checkout:
    """A copy of the workflow, whose jobs run with `rank_hook.py`."""

    def __init__(self, root):
        self.root, self.notes = root, root / "notes"
        for name in ("config", "envs", "slurm", "workflow"):
            shutil.copytree(ROOT / name, root / name)
        shutil.copy(ROOT / "Snakefile", root)
        self.notes.mkdir()
        shutil.copy(Path(__file__).with_name("rank_hook.py"), self.notes / "sitecustomize.py")

    def edit_profile(self, retries=0, **resources):
        """`resources` take the place of `tasks`."""
        profile = yaml.safe_load((ROOT / "slurm" / "config.yaml").read_text())
        shared = profile["set-resources"]["optimize"]
        del shared["tasks"]
        shared |= resources
        (self.root / "slurm" / "config.yaml").write_text(yaml.dump(profile | {"retries": retries}))

    def snakemake(self, *words, study=None, **options):
        if study:
            (self.root / "study.yaml").write_text(json.dumps(study))
            words += ("--configfile", "study.yaml")
        path = os.pathsep.join(filter(None, [str(self.notes), os.environ.get("PYTHONPATH")]))
        start = ("snakemake", "--profile", "slurm", *QUICKLY)
        return command(*start, *words, cwd=self.root, timeout=600, PYTHONPATH=path, **options)

    def hosts(self, stage):
        """Of the ranks of the stage's last attempt."""
        return [note.read_text().split()[0] for note in sorted(self.notes.glob(f"{stage}-*.rank"))]

    def job(self, stage):
        return (self.notes / f"{stage}-0.rank").read_text().split()[1]


def run(*words):
    return command(*words, cwd=ROOT).stdout


@pytest.fixture
def checkout(tmp_path):
    require(find_spec("petsc4py"), "needs petsc4py: make petsc")
    return Checkout(tmp_path)


@pytest.fixture
def cluster(checkout):
    """The checkout, with both nodes up and to itself."""
    require(CONFIGURATION.exists(), "needs the test cluster: .ci/slurm start")
    with CONFIGURATION.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield checkout
        run("scancel", "--partition", "main")
        for node in ("node1", "node2"):
            run(ROOT / ".ci" / "slurm", "up", node)


@pytest.fixture(scope="module")
def one_node(tmp_path_factory):
    """A study, and its fit by two ranks on this machine."""
    inference = {"backend": "petsc", "partitions": 2}
    require(find_spec("petsc4py"), "needs petsc4py: make petsc")
    small = Small.write(tmp_path_factory.mktemp("one"), model={"fixed": {}}, inference=inference)
    small.run(PREPARE)
    for stage in ("optimize", "posterior"):
        on_ranks(2, stage, small.settings, small.root)
    return small


def copy_of(small, checkout, *without):
    folder = checkout.root / "results" / "small"
    shutil.copytree(small.folder, folder, ignore=shutil.ignore_patterns(*without))
    return folder


def wait_for(condition, running):
    while not condition():
        assert not running.done(), running.result().stdout
        time.sleep(0.2)


def test_the_profile_alone_plans_the_us_study(checkout):
    plan = checkout.snakemake("--dry-run").stdout
    assert plan.count("mpi=srun") >= 2
    assert "default-resources" not in plan
    assert set(re.findall(r"output: results/us/years/(\d+)\.nc", plan)) == set(
        map(str, range(2011, 2023))
    )


def test_the_folds_start_through_srun_and_an_unused_default_is_named(checkout):
    checkout.edit_profile(tasks=2)
    study = Small.write(checkout.root, validation={"folds": 2}).settings
    words = ("folds", "--dry-run", "--printshellcmds", "--default-resources", "mem_mb=4000")
    plan = checkout.snakemake(*words, study=study).stdout
    assert re.search(r"srun -n 2 \S+ -m parsinv folds", plan)
    assert "so mem_mb will not apply. Use set-resources" in plan


def test_a_small_study_goes_through_sbatch_and_srun(cluster):
    cluster.edit_profile(tasks=2, nodes=2)
    with serving(noaa_files()) as (url, _):
        study = download_study(url, cluster.root / "cache") | {"name": "it's $HOME"}
        output = cluster.snakemake("--printshellcmds", "posterior", study=study).stdout
    assert "localrule download:" in output
    assert output.count("has been submitted with SLURM jobid") == 8
    assert output.count("srun -n 2 ") == 2
    assert cluster.hosts("optimize") == cluster.hosts("posterior") == ["node1", "node2"]
    result = load(cluster.root / "results" / study["name"], "posterior")
    assert (result.ranks, json.loads(result.settings)["inference"]["backend"]) == (2, "petsc")
    local = load(run_stages(study, cluster.root / "local"), "posterior")
    np.testing.assert_allclose(result.field_mean, local.field_mean, atol=1e-3)
    np.testing.assert_allclose(result.field_sd, local.field_sd, rtol=1e-2)


def test_tasks_per_node_and_a_users_memory_reach_slurm(cluster, one_node):
    cluster.edit_profile(tasks_per_node=2, nodes=2, mem_mb=3000)
    folder = copy_of(one_node, cluster, "posterior.nc", "checkpoint")
    cluster.snakemake("posterior", study=one_node.settings)
    assert cluster.hosts("posterior") == ["node1", "node1", "node2", "node2"]
    job = run("scontrol", "show", "job", cluster.job("posterior"))
    assert "NtasksPerN:B:S:C=2:" in job
    assert "MinMemoryNode=3000M" in job
    result, expected = load(folder, "posterior"), load(one_node.folder, "posterior")
    assert result.ranks == 4
    np.testing.assert_allclose(result.field_mean, expected.field_mean, atol=1e-5)


@pytest.mark.parametrize(
    ("lost", "left", "requeued"), [("node2", "node1", False), ("node1", "node2", True)]
)
def test_a_fit_continues_after_a_node_is_lost(cluster, one_node, lost, left, requeued):
    """Slurm requeues the job where the site lets it; elsewhere Snakemake submits another."""
    cluster.edit_profile(retries=1, tasks=2, slurm_extra="'--spread-job'")
    folder = copy_of(one_node, cluster, "hyperparameters.nc", "posterior.nc", "checkpoint")
    (cluster.notes / "hold").touch()
    words = ["optimize", *([] if requeued else ["--slurm-no-requeue"])]
    with ThreadPoolExecutor() as pool:
        running = pool.submit(cluster.snakemake, *words, study=one_node.settings)
        wait_for((cluster.notes / "held").exists, running)
        hosts, job = cluster.hosts("optimize"), cluster.job("optimize")
        saved = json.loads((folder / "checkpoint" / "journal.json").read_text())["steps"]
        run(ROOT / ".ci" / "slurm", "down", lost)
        if requeued:
            state = ("squeue", "--noheader", "--format=%T", "--jobs", job)
            wait_for(lambda: run(*state).strip() == "PENDING", running)
            run("scontrol", "update", f"JobId={job}", "StartTime=now")  # Else in two minutes.
        running.result()
    assert hosts == ["node1", "node2"]
    assert cluster.hosts("optimize") == [left, left]
    assert (cluster.job("optimize") == job) == requeued
    fit, expected = load(folder, "hyperparameters"), load(one_node.folder, "hyperparameters")
    # A step that was taken again would have another duration.
    assert 0 < len(saved) < len(fit.step_seconds)
    assert fit.step_seconds.values[: len(saved)].tolist() == [step["seconds"] for step in saved]
    np.testing.assert_allclose(fit.theta, expected.theta, atol=1e-8)


def test_a_failing_job_shows_its_cause_on_the_terminal(cluster):
    cluster.edit_profile(tasks=2)
    (cluster.root / "table.csv").write_text("time,lon,lat,value\n1,8,47,warm\n")
    study = {"name": "bad", "data": {"source": "table", "files": ["table.csv"]}}
    done = cluster.snakemake(study=study, check=False)
    assert done.returncode
    assert "line 2, column value: 'warm' is not a number" in done.stdout
