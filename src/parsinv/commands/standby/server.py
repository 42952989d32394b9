"""The standby process. It ends with `parsinv run`, and each fork with its command."""

import json
import os
import select
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from parsinv.base.imports import for_good
from parsinv.commands.standby.client import ADDRESS, STREAMS, WELCOME, peer

# Libraries read these as they load. Snakemake sets them for each job.
_THREADS = [f"{name}_NUM_THREADS" for name in ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")]
_DONE = object()


@contextmanager
def standing_by(command: Callable[[], int], chores: Iterable[object]) -> Iterator[None]:
    """Serve this process's descendants with `command`, and advance `chores` between requests.

    Enter it before any library is loaded. It does nothing on macOS, where forks are unsafe, or if
    the variable PARSINV_STANDBY is set and empty.
    """
    if sys.platform != "linux" or os.environ.get(ADDRESS) == "":
        yield
        return
    address = f"parsinv-{os.urandom(16).hex()}"
    watched, held = os.pipe()
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("\0" + address)  # An abstract address, which leaves no file.
        listener.listen()
        if not (server := os.fork()):
            try:
                os.close(held)
                _serve(listener, watched, command, iter(chores))
            finally:
                os._exit(1)
    os.close(watched)
    os.environ[ADDRESS] = address
    try:
        yield
    finally:
        del os.environ[ADDRESS]
        os.close(held)
        os.kill(server, signal.SIGTERM)
        os.waitpid(server, 0)


def _serve(
    listener: socket.socket, watched: int, command: Callable[[], int], chores: Iterator[object]
) -> NoReturn:
    """`watched` becomes readable when the parent ends, however it does."""
    parent, forks, busy = os.getppid(), set[int](), True

    def stop(*_: object) -> NoReturn:
        for fork in forks:
            with suppress(OSError):
                os.kill(fork, signal.SIGKILL)
                os.waitpid(fork, 0)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, stop)
    os.environ.pop(ADDRESS, None)
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    while True:
        ready = select.select([listener.fileno(), watched], [], [], 0 if busy else None)[0]
        if watched in ready:
            stop()
        if not ready:
            with for_good():
                busy = next(chores, _DONE) is not _DONE
            continue
        with listener.accept()[0] as connection:
            if not _descends(peer(connection)[0], parent):
                continue
            if not (fork := os.fork()):
                listener.close()
                _work(connection, command)
            forks.add(fork)
        forks -= {os.waitpid(fork, os.WNOHANG)[0] for fork in forks}


def _descends(process: int, ancestor: int) -> bool:
    """A cluster's job on this machine does not, and must stay within its own allocation."""
    import psutil

    with suppress(psutil.Error):
        return ancestor in (parent.pid for parent in psutil.Process(process).parents())
    return False


def _work(connection: socket.socket, command: Callable[[], int]) -> NoReturn:
    """Take the place of the command at the other end."""

    def follow() -> None:
        with suppress(OSError):
            connection.recv(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    streams = socket.recv_fds(connection, 1, len(STREAMS))[1]
    python, sys.argv, folder, environment = json.loads(connection.makefile("rb").readline())
    if python != sys.executable:
        os._exit(0)
    for stream, number in zip(streams, STREAMS, strict=True):
        os.dup2(stream, number)
        os.close(stream)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment | {ADDRESS: ""})
    tempfile.tempdir = None
    connection.sendall(WELCOME)
    threading.Thread(target=follow, daemon=True).start()
    code = command()
    sys.stdout.flush()
    sys.stderr.flush()
    for number in STREAMS:  # The command's pipe must not wait for this process to free its memory.
        os.close(number)
    connection.sendall(bytes([code]))
    os._exit(code)
