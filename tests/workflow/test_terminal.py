"""What `parsinv run` shows, with and without a terminal."""

import json
import os
import pty
import subprocess
import time
from contextlib import suppress

import pytest
from helpers import FIT, Small, command, environment, load, merged

from parsinv.base import progress
from parsinv.workflow import display, ending
from parsinv.workflow.jobs import Job, Jobs

RUN = ("parsinv", "run", "study.yaml", "--cores", "2")


def write(root, **changes):
    small = Small.write(root, model={"fixed": {}})
    (root / "study.yaml").write_text(json.dumps(merged(small.settings, changes)))
    return small


@pytest.mark.slow
def test_a_line_for_each_stage_and_then_the_results(tmp_path):
    small = write(tmp_path)
    output = command(*RUN, cwd=tmp_path).stdout
    stages, results = output.split("\n\n", 1)
    names = [line.split()[0] for line in stages.splitlines()]
    assert names.index("check") < names.index("optimize")  # It runs beside `partition`.
    assert [name for name in names if name != "check"] == [*FIT, "plot", "report"]
    assert output.count("\n") < 45
    assert "\x1b" not in output
    assert results.endswith("\nReport: results/small/report.html\n")
    fitted = load(small.folder, "hyperparameters")
    for name, estimate in zip(fitted.parameter.values, fitted.estimate.values, strict=True):
        row = next(line for line in results.splitlines() if line.startswith(name))
        assert float(row.split()[1]) == pytest.approx(estimate, rel=1e-3)

    again = command(*RUN, cwd=tmp_path).stdout
    assert again == f"\nNothing to do: the results are up to date.\n\n{results}"
    assert "digraph" in command(*RUN, "--dag", cwd=tmp_path).stdout
    verbose = command(*RUN, "--verbose", "-R", "report", cwd=tmp_path).stdout
    assert "rule report:" in verbose
    assert verbose.endswith(results)


@pytest.mark.slow
def test_an_error_is_the_last_thing_shown_and_alone(tmp_path):
    write(tmp_path, model={"covariates": ["heigth"]})
    failed = command(*RUN, cwd=tmp_path, check=False)
    assert failed.returncode == 1
    assert failed.stdout.startswith("parsinv: error: ")
    assert "Did you mean 'height'?" in failed.stdout
    assert failed.stdout.count("\n") == 1


@pytest.mark.slow
def test_a_terminal_gets_a_live_bar(tmp_path):
    write(tmp_path)
    screen, own = pty.openpty()
    env, shown = environment(TERM="xterm"), b""
    with subprocess.Popen(RUN, cwd=tmp_path, env=env, stdout=own, stderr=own) as run:
        os.close(own)
        with suppress(OSError):
            while chunk := os.read(screen, 1 << 16):
                shown += chunk
    os.close(screen)
    assert run.returncode == 0
    assert "━" in shown.decode()
    assert shown.endswith(b"Report: results/small/report.html\r\n")


def test_the_time_left_runs_on_between_a_logs_lines(tmp_path, caplog, monkeypatch):
    caplog.set_level("INFO", "parsinv")
    with monkeypatch.context() as patch:
        patch.setattr(progress.time, "monotonic", iter([0.0, 100.0]).__next__)
        progress.Progress("inverting", 5).advance()
    job = Job("posterior", tmp_path / "log", [])
    job.log.write_text(caplog.messages[0])
    os.utime(job.log, (time.time() - 100,) * 2)
    # A fifth took 100 s, and another 100 s have passed since.
    assert display.status(job).text == "inverting: 40%, about 5 min left"


@pytest.mark.parametrize(
    ("printed", "expected"),
    [("", "optimize ended without a message"), ("tee: No space left on device", "disk is full")],
)
def test_a_stage_that_left_no_message(tmp_path, printed, expected):
    jobs = Jobs(print)
    jobs.failed.append(Job("optimize", tmp_path / "log", []))
    assert expected in ending.error(tmp_path, jobs, printed)


def test_a_stages_warning_is_shown_once(tmp_path):
    jobs, logs = Jobs(print), tmp_path / "logs"
    logs.mkdir()
    for rule, text in {
        "ingest": "warning: odd dates",
        "predict_targets": "warning: far targets",
        "report": "report: Converged. See there\nwarning: odd dates\nnote: far targets",
    }.items():
        (logs / f"{rule}.log").write_text(text)
        jobs.finished.append(Job(rule, logs / f"{rule}.log", []))
    assert "\nConverged.\nwarning: odd dates\nnote: far targets\n\n" in ending.summary(
        tmp_path, jobs, whole=True
    )
