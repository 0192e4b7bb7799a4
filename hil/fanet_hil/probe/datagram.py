"""The start of a probe datagram's UDP payload. The rest is zeros."""

import struct
from typing import NamedTuple

PORT = 5077

_MAGIC = b"FP"
_HEADER = struct.Struct("!2sHIQ")
HEADER_BYTES = _HEADER.size


class Stamp(NamedTuple):
    flow: int
    sequence: int
    sent_ns: int
    """On the clock of the run."""


def encode_stamp(flow: int, sequence: int, sent_ns: int) -> bytes:
    return _HEADER.pack(_MAGIC, flow, sequence & 0xFFFF_FFFF, sent_ns)


def decode_stamp(payload: bytes) -> Stamp | None:
    """None for a payload that is not the probe's."""
    if len(payload) < HEADER_BYTES or not payload.startswith(_MAGIC):
        return None
    return Stamp(*_HEADER.unpack_from(payload)[1:])
