"""The bytes on the air.

The paper's packets carry no type. Their length tells a Hello or REQ from a REP or CNFM, and their
timestamp tells the period that they were sent in.
"""

import math
import struct
from typing import NamedTuple

from fanet_node.address import Address
from fanet_node.mac.tdma.params import MAX_DATA_SLOTS
from fanet_node.packet import MalformedPacketError

HELLO_BYTES = 18
REPLY_BYTES = 30
STAMP_BITS = 32

_HELLO_BITS = (48, 3, 48, STAMP_BITS, 5, 7, 1)
_REPLY_BITS = (48, 3, 48, STAMP_BITS, 7, MAX_DATA_SLOTS, 1, 1)
_STATION = 0x0200 << 32
"""A 48-bit address is these two bytes, which say locally administered, and the IPv4 address."""

_BEACON_MARK = b"\x01"  # a group address, which no sender has
_BEACON = struct.Struct("!cIBB")
_LOW_HALF = 0xFFFF

_DATA_HEADER = struct.Struct("!IH")
DATA_HEADER_BYTES = _DATA_HEADER.size
SEQUENCES = 1 << 32


class Hello(NamedTuple):
    """Figure 3.4. Also a REQ, whose last bit is 0."""

    sender: Address
    beam: int
    receiver: Address
    stamp_us: int
    slot: int
    desired: int
    asks_piggyback: bool = False


class Reply(NamedTuple):
    """Figure 3.5: a REP, or a CNFM, which never asks for piggyback."""

    sender: Address
    beam: int
    receiver: Address
    stamp_us: int
    desired: int
    slots: int
    """Bit n is data slot n: set where a REP's sender is busy, and where a CNFM's will send."""
    asks_piggyback: bool = False
    accepts_piggyback: bool = False


class Beacon(NamedTuple):
    """Neighbour discovery. All addresses in it share their upper 16 bits with the sender's."""

    sender: Address
    beam: int
    awaited: tuple[Address, ...]
    """The neighbours that the sender has packets for."""
    others: tuple[Address, ...]


def encode(message: Hello | Reply | Beacon) -> bytes:
    """Of a beam or an index too large for its field, a Hello or Reply carries the low bits."""
    if isinstance(message, Beacon):
        listed = [address & _LOW_HALF for address in message.awaited + message.others]
        head = _BEACON.pack(_BEACON_MARK, message.sender, message.beam, len(message.awaited))
        return head + struct.pack(f"!{len(listed)}H", *listed)
    widths = _HELLO_BITS if isinstance(message, Hello) else _REPLY_BITS
    values = (_STATION | message.sender, message.beam, _STATION | message.receiver, *message[3:])
    number = 0
    for value, bits in zip(values, widths, strict=True):
        number = number << bits | value & ((1 << bits) - 1)
    return number.to_bytes(sum(widths) // 8)


def decode(payload: bytes) -> Hello | Reply | Beacon:
    """Raises MalformedPacketError."""
    if payload.startswith(_BEACON_MARK):
        return _decode_beacon(payload)
    if len(payload) == HELLO_BYTES:
        sender, beam, receiver, stamp, index, desired, asks = _split(payload, _HELLO_BITS)
        return Hello(sender, beam, receiver, stamp, index, desired, bool(asks))
    if len(payload) == REPLY_BYTES:
        sender, beam, receiver, stamp, desired, slots, asks, accepts = _split(payload, _REPLY_BITS)
        return Reply(sender, beam, receiver, stamp, desired, slots, bool(asks), bool(accepts))
    raise MalformedPacketError(f"no TDMA frame has {len(payload)} bytes")


def name_of(payload: bytes) -> str:
    if payload.startswith(_BEACON_MARK):
        return "TDMA beacon"
    return "TDMA Hello or REQ" if len(payload) == HELLO_BYTES else "TDMA REP or CNFM"


def beacon_bytes(neighbours: int) -> int:
    return _BEACON.size + 2 * neighbours


def encode_data_header(sequence: int, left_s: float) -> bytes:
    """What goes in front of a packet: a number that tells repeats, and its remaining lifetime."""
    return _DATA_HEADER.pack(sequence, math.ceil(min(left_s * 1000, 0xFFFF)))


def decode_data_header(header: bytes) -> tuple[int, float]:
    """Reads the start of `header`. Raises MalformedPacketError."""
    if len(header) < DATA_HEADER_BYTES:
        raise MalformedPacketError("a packet without a TDMA header")
    sequence, left_ms = _DATA_HEADER.unpack_from(header)
    return sequence, left_ms / 1000


def _split(payload: bytes, widths: tuple[int, ...]) -> list[int]:
    number, values = int.from_bytes(payload), []
    for bits in reversed(widths):
        values.append(number & ((1 << bits) - 1))
        number >>= bits
    values.reverse()
    for place in (0, 2):
        values[place] ^= _STATION
        if values[place] >> 32:
            raise MalformedPacketError("not the address of a TDMA station")
    return values


def _decode_beacon(payload: bytes) -> Beacon:
    count, odd = divmod(len(payload) - _BEACON.size, 2)
    if count < 0 or odd:
        raise MalformedPacketError("a beacon is cut short")
    _, sender, beam, awaited = _BEACON.unpack_from(payload)
    if awaited > count:
        raise MalformedPacketError("a beacon awaits more neighbours than it lists")
    halves = struct.unpack_from(f"!{count}H", payload, _BEACON.size)
    listed = tuple(sender & ~_LOW_HALF | half for half in halves)
    return Beacon(sender, beam, listed[:awaited], listed[awaited:])
