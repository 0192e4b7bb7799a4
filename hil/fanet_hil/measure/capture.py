"""Captures in the pcap format, one file for each node."""

import struct
from pathlib import Path

_MAGIC = 0xA1B2C3D4
_ETHERNET = 1
_FILE_HEADER = struct.pack("<IHHiIII", _MAGIC, 2, 4, 0, 0, 65535, _ETHERNET)
_RECORD = struct.Struct("<IIII")
_BUFFER_BYTES = 1 << 16


class Capture:
    """Keeps no file open, since a swarm has more nodes than a process has descriptors."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(_FILE_HEADER)
        self._path = path
        self._buffer = bytearray()

    def add(self, time_s: float, frame: bytes) -> None:
        seconds, microseconds = divmod(round(time_s * 1e6), 1_000_000)
        self._buffer += _RECORD.pack(seconds, microseconds, len(frame), len(frame)) + frame
        if len(self._buffer) > _BUFFER_BYTES:
            self.flush()

    def flush(self) -> None:
        with self._path.open("ab") as file:
            file.write(self._buffer)
        self._buffer.clear()
