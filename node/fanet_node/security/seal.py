"""The seal on the wire. It ends a control message or a MAC's frame, and begins data's header.

    0x78 + flags (1) | 28 (1) | stamp (8) | echo (8) | tag (12)

Its first two bytes make it an extension of AODV that others may skip (RFC 3561 section 9), and in
OLSR it lies beyond the packet's length. So other people's decoders read sealed messages.
"""

import struct
from typing import NamedTuple

from fanet_node.packet import MalformedPacketError

ASKS = 1
"""The sender wants its stamp echoed."""
FOR_ALL = 2
GREETING = 4
"""The packet is there only for its seal."""
GREETING_PAYLOAD = b"\x00\x04\x00\x00"
"""On OLSR's port, this is a packet without messages."""
TAG_BYTES = 12

_TYPE = 0x78
_FLAGS = ASKS | FOR_ALL | GREETING
_SEAL = struct.Struct(f"!BBQQ{TAG_BYTES}s")
SEAL_BYTES = _SEAL.size
_LENGTH = SEAL_BYTES - 2


class Seal(NamedTuple):
    flags: int
    stamp: int
    """Microseconds on the sender's own clock, from a random origin. No two are alike."""
    echo: int
    """A neighbour's stamp, which shows that neighbour that this packet is newer, or 0."""
    tag: bytes = b""

    def encode(self) -> bytes:
        return _SEAL.pack(_TYPE | self.flags, _LENGTH, self.stamp, self.echo, self.tag)

    @classmethod
    def decode(cls, data: bytes) -> "Seal":
        """Raises MalformedPacketError."""
        if not is_seal(data):
            raise MalformedPacketError("the packet has no seal")
        first, _, stamp, echo, tag = _SEAL.unpack(data)
        return cls(first & _FLAGS, stamp, echo, tag)


def is_seal(data: bytes) -> bool:
    return len(data) == SEAL_BYTES and data[0] & ~_FLAGS == _TYPE and data[1] == _LENGTH


def split_message(payload: bytes) -> tuple[bytes, Seal]:
    """A sealed control message or frame, and its seal. Raises MalformedPacketError."""
    return payload[:-SEAL_BYTES], Seal.decode(payload[-SEAL_BYTES:])
