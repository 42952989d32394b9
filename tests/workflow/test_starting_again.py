"""The same command continues a run that was stopped, and is refused while that run lives."""

import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from helpers import FIT, ROOT, Small, command, environment, load, merged, station_table

from parsinv.study import parse_study
from parsinv.workflow.presence import SILENCE, register_of
from parsinv.workflow.recovery import obstacle, take_over

RUN = ("parsinv", "run", "study.yaml", "--cores", "2")
SNAKEMAKE = ("snakemake", "-s", str(ROOT / "Snakefile"), "-c", "2", "--configfile", "study.yaml")


@pytest.fixture
def small(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = Small.write(tmp_path, station_table(40, 60), model={"fixed": {}}, mesh={"max_edge": 1})
    (tmp_path / "study.yaml").write_text(json.dumps(small.settings))
    return small


@contextmanager
def started(small, words=RUN):
    run = subprocess.Popen(
        words,
        cwd=small.root,
        env=environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        yield run
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        run.communicate(timeout=60)


def wait_for(path, run):
    until = time.monotonic() + 200
    while not path.exists():
        assert run.poll() is None, run.stdout.read()
        assert time.monotonic() < until
        time.sleep(0.005)


@pytest.mark.slow
@pytest.mark.parametrize("words", [RUN, SNAKEMAKE], ids=["parsinv", "snakemake"])
def test_kills_of_the_whole_group_lose_no_step(small, words):
    moments = ["observations.nc", "checkpoint/journal.json", "posterior.nc", "maps/field.png"]
    for moment in moments:
        with started(small, words) as run:
            wait_for(small.folder / moment, run)
        assert list(small.root.glob(".snakemake/locks/*.lock"))
        if moment == "posterior.nc":
            resumed = (small.folder / "logs" / "optimize.log").read_text()
    command(*words, cwd=small.root)
    assert "continuing from the checkpoint" in resumed
    assert "The fit converged" in (small.folder / "report.html").read_text("utf-8")
    assert not list(small.root.glob(".snakemake/locks/*.lock"))
    found, fresh = load(small.folder, "posterior"), load(small.run(FIT), "posterior")
    np.testing.assert_allclose(found.field_mean, fresh.field_mean, atol=0.01)


@pytest.mark.slow
def test_ctrl_c(small):
    with started(small) as run:
        wait_for(small.folder / "checkpoint" / "journal.json", run)
        os.killpg(run.pid, signal.SIGINT)
        output = run.communicate(timeout=60)[0]
    assert run.returncode == 130
    assert output.endswith("\n\nInterrupted. The same command continues from here.\n")
    assert "Traceback" not in output
    assert "The fit converged" in command(*RUN, cwd=small.root).stdout
    assert "from the checkpoint" in (small.folder / "logs" / "optimize.log").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_write_that_finds_no_room(small):
    small.folder.mkdir(parents=True)
    (small.folder / ".report.html.partial").symlink_to("/dev/full")
    failed = command(*RUN, cwd=small.root, check=False)
    assert failed.returncode == 1
    last = failed.stdout.rsplit("\n\n", 1)[1]
    assert last.startswith("parsinv: error: results/small/report.html: could not be written (No sp")
    again = command(*RUN, cwd=small.root).stdout
    assert again.startswith("report ")
    assert "The fit converged" in again


@pytest.mark.slow
def test_a_living_run_stops_its_own_study_and_no_other(small):
    other = merged(small.settings, {"name": "other", "mesh": {"max_edge": 4}})
    (small.root / "other.yaml").write_text(json.dumps(other))
    with started(small) as run:
        wait_for(small.folder / "mesh.nc", run)
        run.send_signal(signal.SIGSTOP)
        refused = command(*RUN, cwd=small.root, check=False)
        plain = command(*SNAKEMAKE, cwd=small.root, check=False)
        beside = command("parsinv", "run", "other.yaml", "--cores", 1, cwd=small.root)
        run.send_signal(signal.SIGCONT)
        assert "The fit converged" in run.communicate(timeout=200)[0]
    assert refused.returncode == plain.returncode == 1
    reason = f"results/small: the study is still running, as process {run.pid}."
    assert refused.stdout.startswith(f"parsinv: error: {reason}")
    assert refused.stdout.count("\n") == 1
    assert reason in plain.stdout
    assert "Report: results/other/report.html" in beside.stdout


@pytest.mark.parametrize("silent", [20, SILENCE + 5])
def test_a_run_on_another_host_counts_until_it_falls_silent(small, silent):
    study, record = parse_study(small.settings, "study"), register_of("small") / "far.json"
    record.parent.mkdir(parents=True)
    far = {"role": "run", "host": "login2", "machine": "login2", "pid": os.getpid(), "began": 0}
    record.write_text(json.dumps(far))
    os.utime(record, (time.time() - silent,) * 2)
    locks = {
        "0.input.lock": "table.csv\nresults/small/observations.nc",
        "0.output.lock": "results/small/posterior.nc",
        "1.input.lock": "results/small/mesh.nc\nresults/small-2/observations.nc",
        "1.output.lock": "results/small-2/posterior.nc",
    }
    (folder := small.root / ".snakemake" / "locks").mkdir()
    for name, text in locks.items():
        (folder / name).write_text(text)
    reason, left = take_over(study), sorted(path.name for path in folder.iterdir())
    if silent < SILENCE:
        assert "on login2, last seen 2" in reason
        assert left == list(locks)
    else:
        assert reason is obstacle(study) is None
        assert left == list(locks)[2:]
