"""Recording a link as a telemetry log, the format of MAVProxy and QGroundControl."""

import logging
from collections.abc import Sequence
from pathlib import Path

from fanet_firmware_bridge.errors import InputError
from fanet_firmware_bridge.mavlink.frames import Frame

_log = logging.getLogger(__name__)


class Recorder:
    """Adds to the file, unbuffered, so that neither a restart nor a crash loses a flight."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None

    def record(self, frames: Sequence[Frame], utc_s: float) -> None:
        if not frames or self._file.closed:
            return
        stamp = int(utc_s * 1e6).to_bytes(8, "big")
        try:
            self._file.write(b"".join(stamp + frame.data for frame in frames))
        except OSError as error:
            # A full card must not bring down the node's link.
            _log.warning("%s: recording stopped: %s", self._path, error.strerror)
            self.close()

    def close(self) -> None:
        self._file.close()
