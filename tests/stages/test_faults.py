"""Kills, full disks, failing ranks and studies that are too large."""

import json
import sys

import numpy as np
import pytest
from helpers import PREPARE, Small, command, load, merged, on_ranks, station_table

from parsinv import InputError

# Runs the command after `sabotage`, which sees the modules below and its own `rank`.
SABOTEUR = """
import os, resource, signal, sys
from parsinv.artifacts import netcdf, posterior
from parsinv.cli import main
from parsinv.inference.objective import Objective
rank = int(os.environ.get("PMI_RANK", 0))
def on_call(owner, name, number, act):
    original, calls = getattr(owner, name), []
    def wrapped(*args, **kwargs):
        calls.append(1)
        if len(calls) == number:
            act()
        return original(*args, **kwargs)
    setattr(owner, name, wrapped)
def kill():
    os.kill(os.getpid(), signal.SIGKILL)
{sabotage}
sys.exit(main())
"""


def sabotaged(small, ranks, stage, sabotage, settings=None):
    script = SABOTEUR.format(sabotage=sabotage)
    words = (
        "mpiexec",
        "-n",
        ranks,
        sys.executable,
        "-c",
        script,
        stage,
        json.dumps(settings or small.settings),
    )
    done = command(*words, cwd=small.root, check=False, timeout=90)
    assert done.returncode, done.stdout
    return done.stdout


@pytest.fixture
def small(tmp_path):
    small = Small.write(tmp_path, station_table(steps=20), model={"fixed": {}})
    small.run(PREPARE)
    return small


def test_a_killed_fit_continues_to_the_same_theta(small):
    on_ranks(2, "optimize", small.settings, small.root)
    whole = load(small.folder, "hyperparameters")
    (small.folder / "hyperparameters.nc").unlink()
    sabotaged(small, 2, "optimize", "if rank: on_call(Objective, 'evaluate', 5, kill)")
    assert not (small.folder / "hyperparameters.nc").exists()
    # A time limit arrives as SIGTERM.
    sabotaged(
        small, 2, "optimize", "on_call(Objective, 'evaluate', 4, lambda: os.kill(os.getpid(), 15))"
    )
    output = on_ranks(2, "optimize", small.settings, small.root).stdout
    assert "checkpoint after step 7" in output
    assert "step 7 (" not in output
    np.testing.assert_array_equal(
        load(small.folder, "hyperparameters").step_theta, whole.step_theta
    )


@pytest.mark.parametrize("change", ["prior", "data", "damage", "ranks"])
def test_only_the_right_checkpoint_is_used(small, change, caplog):
    caplog.set_level("INFO", "parsinv")
    sabotaged(small, 2, "optimize", "on_call(Objective, 'evaluate', 4, kill)")
    changes = {"model": {"effect_precision": 3.0}} if change == "prior" else {}
    if change == "data":
        small.table.assign(value=small.table.value**2).to_csv(small.root / "table.csv", index=False)
        small.run(PREPARE)
    if change == "damage":
        (small.folder / "checkpoint" / "journal.json").write_text('{"finger')
    first = load(small.run(["optimize"], **changes), "hyperparameters")
    assert ("continuing from the checkpoint" in caplog.text) == (change == "ranks")
    fresh = load(small.run(["optimize"], **changes), "hyperparameters")
    np.testing.assert_allclose(first.theta, fresh.theta, atol=0.03 if change == "ranks" else 0)


@pytest.mark.parametrize("ranks", ["rank == 1", "True"])
def test_an_exception_ends_all_ranks_with_one_message(small, ranks):
    output = sabotaged(
        small, 3, "optimize", f"if {ranks}: on_call(Objective, 'evaluate', 2, lambda: 1 / 0)"
    )
    assert output.count("ZeroDivisionError: division by zero") == 1
    assert "Traceback" not in output


def test_a_full_disk_or_a_kill_leaves_no_artifact(small):
    small.run(["optimize"])
    full = "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    output = sabotaged(small, 2, "posterior", f"on_call(posterior, 'put_rows', 1, lambda: {full})")
    assert output.count("posterior.nc: could not be written") == 1, output
    assert not list(small.folder.glob("*posterior*"))
    sabotaged(small, 2, "posterior", "on_call(posterior, 'put_rows', 3, kill)")
    assert not (small.folder / "posterior.nc").exists()
    assert np.isfinite(load(small.run(["posterior"]), "posterior").field_sd).all()


def test_a_launcher_of_another_mpi_is_detected(small):
    done = command(
        "parsinv",
        "optimize",
        json.dumps(small.settings),
        cwd=small.root,
        check=False,
        OMPI_COMM_WORLD_SIZE="4",
    )
    assert "4 ranks were asked for, but MPI sees 1: the launcher does not match" in done.stdout
    assert not (small.folder / "hyperparameters.nc").exists()


def test_a_study_too_large_for_the_memory_is_refused(small):
    large = merged(small.settings, {"mesh": {"max_edge": 0.15, "time_step": 5e-5}})
    with pytest.raises(InputError, match=r"needs about [\d,.]+ GB a rank.*mesh\.max_edge"):
        small.run(**large)
    assert not (small.folder / "checkpoint").exists()
