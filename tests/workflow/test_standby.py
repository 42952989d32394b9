"""A command that the standby process serves behaves as if it had run by itself."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest
from helpers import environment

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="there is none elsewhere")

CLIENT = """
import sys
from parsinv.commands.standby.client import hand_over
code = hand_over()
sys.exit("by itself" if code is None else code)
"""

PARENT = """
import json, os, subprocess, sys, time
from parsinv.commands.standby.server import standing_by

def serve():
    seen = [os.getpid(), sys.argv[1:], os.getcwd(), os.environ["COLOUR"], "early" in sys.modules]
    print(json.dumps(seen), flush=True)
    if sys.argv[1] == "wait":
        time.sleep(60)
    return 3

with standing_by(serve, map(__import__, ["early"])):
    while not os.path.exists("imported"):
        time.sleep(0.01)
    print(os.environ["PARSINV_STANDBY"], flush=True)
    client = [sys.executable, "-c", *sys.argv[1:]]
    print(subprocess.call(client, cwd="inner", env=os.environ | {"COLOUR": "red"}), flush=True)
    sys.stdin.read()
"""


@contextmanager
def parent(folder, word, threads="1"):
    """Gives the parent, the address, and a reader of the lines that follow it."""
    (folder / "inner").mkdir()
    (folder / "early.py").write_text("open('imported', 'w').close()")
    with subprocess.Popen(
        [sys.executable, "-c", PARENT, CLIENT, word],
        cwd=folder,
        env=environment() | {"OMP_NUM_THREADS": threads},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        yield psutil.Process(process.pid), process.stdout.readline().strip(), process.stdout


def test_a_fork_takes_the_commands_place_and_none_is_left(tmp_path):
    with parent(tmp_path, "é $x") as (process, _, lines):
        seen = json.loads(lines.readline())[1:]
        assert seen == [["é $x"], str(tmp_path / "inner"), "red", True]
        assert lines.readline() == "3\n"
        started = process.children(recursive=True)
    assert started
    assert not any(one.is_running() for one in started)


def test_threaded_jobs_and_other_processes_work_by_themselves(tmp_path):
    with parent(tmp_path, "go", threads="2") as (_, address, lines):
        assert lines.readline() == "by itself\n"
        env = environment() | {"PARSINV_STANDBY": address, "OMP_NUM_THREADS": "1"}
        other = subprocess.run([sys.executable, "-c", CLIENT], env=env, capture_output=True)
        assert other.stderr == b"by itself\n"


@pytest.mark.parametrize("victim", ["parent", "command", "fork"])
def test_a_kill_ends_the_work(tmp_path, victim):
    with parent(tmp_path, "wait") as (process, _, lines):
        fork = psutil.Process(json.loads(lines.readline())[0])
        (command,) = set(process.children()) - {fork.parent()}
        os.kill({"parent": process, "command": command, "fork": fork}[victim].pid, 9)
        if victim == "command":
            assert lines.readline() == "-9\n"
        else:
            assert any("the stage was killed" in line for line in lines)
        for _ in range(500):
            if not fork.is_running() or fork.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.01)
        pytest.fail("the fork outlived its command")
