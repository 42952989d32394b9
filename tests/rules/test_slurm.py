"""The Slurm profile, on a real Slurm."""

import json
import re
import shutil
import subprocess
from importlib.util import find_spec

import numpy as np
import pytest
from helpers import ROOT, Small, command, load, require, run_stages
from server import download_study, noaa_files, serving

from parsinv.workflow.job_requests import by_input, by_partition


@pytest.fixture
def checkout(tmp_path):
    require(find_spec("petsc4py"), "needs petsc4py: make petsc")
    require(
        shutil.which("sinfo") and subprocess.run(["sinfo"], capture_output=True).returncode == 0,
        "needs a running Slurm",
    )
    for name in ("config", "envs", "slurm", "workflow"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    profile = tmp_path / "slurm" / "config.yaml"
    profile.write_text(
        profile.read_text().replace("tasks: 16", "tasks: 2").replace("retries: 2", "retries: 0")
    )
    return tmp_path


def test_the_profile_alone_plans_the_us_study(checkout):
    plan = command("snakemake", "--profile", "slurm", "--dry-run", cwd=checkout).stdout
    assert plan.count("mpi=srun") >= 2
    assert set(re.findall(r"output: results/us/years/(\d+)\.nc", plan)) == set(
        map(str, range(2011, 2023))
    )


def test_a_small_study_goes_through_sbatch_and_srun(checkout):
    with serving(noaa_files()) as (url, _):
        study = download_study(url, checkout / "cache") | {"name": "it's $HOME"}
        (checkout / "small.yaml").write_text(json.dumps(study))
        options = [
            "--configfile",
            "small.yaml",
            "--printshellcmds",
            "--slurm-init-seconds-before-status-checks",
            1,
            "--latency-wait",
            5,
        ]
        output = command(
            "snakemake", "posterior", "--profile", "slurm", *options, cwd=checkout, timeout=600
        ).stdout
    assert "localrule download:" in output
    assert output.count("has been submitted with SLURM jobid") == 8
    assert output.count("srun -n 2 ") == 2
    result = load(checkout / "results" / study["name"], "posterior")
    assert (result.ranks, json.loads(result.settings)["inference"]["backend"]) == (2, "petsc")
    local = load(run_stages(study, checkout / "local"), "posterior")
    np.testing.assert_allclose(result.field_mean, local.field_mean, atol=1e-3)


def test_a_failing_job_shows_its_cause_on_the_terminal(checkout):
    (checkout / "table.csv").write_text("time,lon,lat,value\n1,8,47,warm\n")
    (checkout / "bad.yaml").write_text("name: bad\ndata: {source: table, files: [table.csv]}\n")
    options = ["--configfile", "bad.yaml", "--slurm-init-seconds-before-status-checks", 1]
    done = command("snakemake", "--profile", "slurm", *options, cwd=checkout, check=False)
    assert done.returncode
    assert "line 2, column value: 'warm' is not a number" in done.stdout


def test_requests_follow_the_size_and_grow_on_a_retry(tmp_path):
    inputs = [tmp_path / "results" / "small" / name for name in ("mesh.nc", "partition.nc")]
    small, requests, asked = Small.write(tmp_path), by_partition("srun", {"tasks": 2}), []
    for nodes in (50, 1500):
        small.run(
            ["ingest", "mesh", "project", "partition"],
            mesh={"max_edge": None, "nodes": nodes, "time_step": 0.01},
        )
        asked.append(
            [
                [requests[k](None, inputs, 1, attempt) for attempt in (1, 2)]
                for k in ("mem_mb_per_cpu", "runtime")
            ]
        )
    asked = np.array(asked)
    assert (asked[1] > 1.5 * asked[0]).all()
    np.testing.assert_allclose(asked[..., 1], 2 * asked[..., 0], atol=1)
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(10**9)
    assert by_input(3)["mem_mb"](None, [tmp_path / "big.csv"], 2) == 8000
