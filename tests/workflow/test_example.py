"""`parsinv example`, and `parsinv.run` on what it writes."""

import logging
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
import yaml
from helpers import environment, load

import parsinv
from parsinv.commands import example


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.run(tmp_path)
    return tmp_path


def test_the_data_are_seeded_and_say_what_they_are(here, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("parsinv"), "propagate", True)
    with caplog.at_level(logging.INFO, "parsinv"):
        example.run(here / "a b")
    assert f"cd '{here}/a b' && parsinv run example.yaml" in caplog.text
    assert (here / "a b/example.csv").read_bytes() == (here / "example.csv").read_bytes()
    table = pd.read_csv("example.csv")
    assert list(table) == ["station", "date", "lon", "lat", "elevation", "temperature"]
    assert table.station.str.startswith("simulated").all()
    design = table.assign(one=1)[["elevation", "lat", "one"]]
    assert np.linalg.lstsq(design, table.temperature)[0][0] == pytest.approx(-0.0065, abs=0.002)


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "targets.csv").write_text("mine")
    with pytest.raises(parsinv.InputError, match=r"targets\.csv: exists already"):
        example.run(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
def test_the_example_runs_on_two_cores_and_beats_the_baseline(here, capsys):
    study = yaml.safe_load((here / "example.yaml").read_text("utf-8"))
    fit = parsinv.run(study | {"prediction": {"targets": "targets.csv"}}, cores=2)
    assert "optimize" in capsys.readouterr().out
    assert (fit.converged, fit.warnings, fit.folder) == (True, [], here / "results/example")
    assert fit.scores.rmse_difference["model"] < -2 * fit.scores.rmse_difference_se["model"]
    slope, sd = fit.effects.loc["elevation"]
    assert abs(slope + 0.0065) < 3 * sd
    assert list(load(fit.folder, "predictions").place) == list(pd.read_csv("targets.csv").place)


@pytest.mark.slow
def test_a_stages_failure_is_raised_with_its_message(here):
    with (here / "example.csv").open("a") as file:
        file.write("simulated-01,2024-06-20,-3,40,500,warm\n")
    with pytest.raises(parsinv.ParsinvError, match=r"^example\.csv, line \d+.*'warm'"):
        parsinv.run("example.yaml", cores=1)


@pytest.mark.parametrize("cores", [0, 1.5, "two"])
def test_cores_are_counted(cores):
    with pytest.raises(parsinv.InputError, match="cores must be a whole number"):
        parsinv.run("example.yaml", cores=cores)


@pytest.mark.slow
def test_an_interrupt_of_python_alone_stops_the_workflow(here):
    code = (
        "import parsinv, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "parsinv.run('example.yaml', cores=1)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], env=environment(), **pipes) as python:
        next(line for line in python.stdout if line.startswith("ingest"))
        family = psutil.Process(python.pid).children(recursive=True)
        python.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in python.communicate(timeout=60)[1]
    assert family
    for process in psutil.wait_procs(family, 3)[1]:
        with suppress(psutil.NoSuchProcess):
            assert process.status() == psutil.STATUS_ZOMBIE
    assert not (here / "results/example/report.html").exists()
