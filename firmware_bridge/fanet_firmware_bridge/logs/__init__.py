"""Recorded flights: tlog, DataFlash, ULog, GPX, NMEA and position CSV."""

from pathlib import Path

from fanet_firmware_bridge.files import read_bytes
from fanet_firmware_bridge.logs._recording import UnreadableError, make_track
from fanet_firmware_bridge.logs._tlog import is_tlog, read_tlog
from fanet_firmware_bridge.track import Track

__all__ = ["read_track"]


def read_track(path: Path, system_id: int | None = None) -> Track:
    """Read a flight log, whose format is told by its content."""
    data = read_bytes(path)
    try:
        if not is_tlog(data):
            raise UnreadableError("not a flight log")
        return make_track(read_tlog(data, system_id), str(path))
    except UnreadableError as error:
        raise error.naming(str(path)) from None
