"""Ports on the loopback for servers that tests start."""

import os
import socket
from itertools import count

# A port from bind(0) can be taken again, as any connection's source port, before its server is up.
# So these lie under the ephemeral range, in a block for each of pytest's workers.
_FIRST, _BLOCK, _BLOCKS = 20_000, 500, 24
_worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_turns = count(os.getpid())


def free_port():
    """A port for TCP or UDP. Do not call it while another thread starts a process.

    Until that process has started, it holds a copy of the socket that tries the port.
    """
    for _ in range(_BLOCK):
        port = _FIRST + _worker % _BLOCKS * _BLOCK + next(_turns) % _BLOCK
        if all(_is_free(port, kind) for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM)):
            return port
    raise AssertionError("no port is free")


def _is_free(port, kind):
    with socket.socket(type=kind) as trial:
        try:
            trial.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True
