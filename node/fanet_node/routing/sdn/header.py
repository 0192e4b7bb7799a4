"""The header on data. A packet that follows main hops to the sink has none.

    1                                 it has taken an alternate, and may take no other
    2                                 it has fallen back on AODV, and stays there
    3 | (node (2) | stand-in (2))...  from the sink: the hops after the one that receives it

A stand-in is a neighbour of the following hop that may replace the node, or 0.
"""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from fanet_node.packet import MalformedPacketError

DETOURED = b"\x01"
ON_AODV = b"\x02"

_PATH = b"\x03"
_STEP = struct.Struct("!HH")


class Step(NamedTuple):
    node: int
    stand_in: int = 0


def encode_path(steps: Iterable[Step]) -> bytes:
    return _PATH + b"".join(_STEP.pack(*step) for step in steps)


def split_path(header: bytes) -> tuple[Step | None, bytes]:
    """The next step, if any is left, and the header after it. Raises MalformedPacketError."""
    if not header.startswith(_PATH) or (len(header) - 1) % _STEP.size:
        raise MalformedPacketError("not a header of sdn")
    if header == _PATH:
        return None, header
    return Step(*_STEP.unpack_from(header, 1)), _PATH + header[1 + _STEP.size :]
