"""The owner's end of the dashboard.

The server is a process of its own, so that browsers never hold up the owner's loop, as a thread
would while it held the interpreter's lock. Lines of JSON pass between the two, and the server ends
when its end of the line closes, however the owner ended.
"""

import json
import socket
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress

from fanet_groundstation.dashboard.address import Address, listen, url_of
from fanet_groundstation.dashboard.model import Control, Frame, Sample, Scene, short
from fanet_groundstation.state import Event

_MOST_UNSENT_BYTES = 1 << 24
_BUFFER_BYTES = 1 << 22
_READ_BYTES = 1 << 16
_EXIT_PATIENCE_S = 2.0


class Dashboard:
    """Only opening and closing it can block. Raises FanetError if it cannot listen."""

    def __init__(self, address: Address) -> None:
        with listen(address) as listener:
            self.url = url_of(listener)
            self._line, servers_end = socket.socketpair()
            with servers_end:
                fds = listener.fileno(), servers_end.fileno()
                self._server = subprocess.Popen(
                    [sys.executable, "-P", "-m", __package__, *map(str, fds)],
                    pass_fds=fds,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    process_group=0,  # Ctrl-C is for the owner
                )
        self._line.setblocking(False)
        with suppress(OSError):  # some systems refuse where Linux gives what it can
            self._line.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        self._unsent = bytearray()
        self._unread = b""
        self._send(host=address.host, token=address.token)

    def begin(self, scene: Scene) -> None:
        """Clear the page for a new run."""
        self.controls()  # they were meant for the last one
        self._send(scene=scene)

    def show(self, frame: Frame) -> None:
        """It is passed over while the server is behind."""
        self._flush()
        if not self._unsent:
            self._send(frame=frame)

    def chart(self, samples: Iterable[Sample]) -> None:
        self._send(samples=list(samples))

    def log(self, event: Event) -> None:
        self._send(event=event._replace(text=short(event.text) or "")._asdict())

    def end(self) -> None:
        """Tell the page that no more is to come of this run."""
        self._send(ended=True)

    def controls(self) -> list[Control]:
        """Those that have come since the last call. The frame that was shown allowed each."""
        with suppress(OSError):
            self._unread += self._line.recv(_READ_BYTES)
        *lines, self._unread = self._unread.split(b"\n")
        return [Control(*json.loads(line)) for line in lines]

    def close(self) -> None:
        with suppress(OSError):
            self._line.settimeout(_EXIT_PATIENCE_S)
            self._line.sendall(self._unsent)
            self._line.shutdown(socket.SHUT_WR)
        with suppress(subprocess.TimeoutExpired):
            self._server.wait(_EXIT_PATIENCE_S)
        self._server.kill()
        self._server.wait()
        self._line.close()

    def _send(self, **message: object) -> None:
        if len(self._unsent) < _MOST_UNSENT_BYTES:
            self._unsent += json.dumps(message, separators=(",", ":")).encode() + b"\n"
        self._flush()

    def _flush(self) -> None:
        # A server that is behind, or gone, must not disturb the run.
        with suppress(OSError):
            del self._unsent[: self._line.send(self._unsent)]
