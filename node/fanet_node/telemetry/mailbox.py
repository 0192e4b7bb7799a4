"""The way from other threads to the one that runs the timers."""

import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from fanet_node.host import Args


class Mailbox:
    """Its owner calls `run` whenever `fileno` can be read."""

    def __init__(self) -> None:
        self._calls: deque[Callable[[], None]] = deque()
        self._bell, self._button = socket.socketpair()
        self._bell.setblocking(False)
        self._button.setblocking(False)

    def fileno(self) -> int:
        return self._bell.fileno()

    def post(self, callback: Callable[[*Args], None], *args: *Args) -> None:
        """Have `callback(*args)` run. Any thread may call this, also after `close`."""
        self._calls.append(partial(callback, *args))
        with suppress(OSError):  # it is ringing already, or closed
            self._button.send(b"\0")

    def run(self) -> None:
        with suppress(BlockingIOError):
            self._bell.recv(4096)
        for _ in range(len(self._calls)):
            self._calls.popleft()()

    def close(self) -> None:
        self._button.close()
        self._bell.close()
