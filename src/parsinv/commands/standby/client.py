"""A stage's command, which asks the standby process to run it."""

import json
import os
import socket
import struct
import sys

from parsinv.errors import ParsinvError

ADDRESS = "PARSINV_STANDBY"
STREAMS = (0, 1, 2)
WELCOME = b"+"


def peer(connection: socket.socket) -> tuple[int, int]:
    """The process and the user at the other end."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return struct.unpack("iII", credentials)[:2]


def hand_over() -> int | None:
    """The exit code of this process's command, or None if it must run here."""
    if not os.environ.get(ADDRESS) or os.environ.get("OMP_NUM_THREADS") != "1":
        return None
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect("\0" + os.environ[ADDRESS])
            if peer(connection)[1] != os.getuid():
                return None
            socket.send_fds(connection, [b"?"], STREAMS)
            request = [sys.executable, sys.argv, os.getcwd(), dict(os.environ)]
            connection.sendall(json.dumps(request).encode() + b"\n")
            if connection.recv(1) != WELCOME:
                return None
        except OSError:
            return None
        if code := connection.recv(1):
            return code[0]
    raise ParsinvError("the stage was killed, as happens when the machine runs out of memory.")
