"""What all variants share on the wire: packet and message headers, times, MID and HNA."""

import struct
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, TypeVar

from fanet_node.address import Address, Prefix
from fanet_node.packet import UDP_IP_HEADER_BYTES, MalformedPacketError
from fanet_node.routing.olsr.limits import MAX_ORIGINATORS
from fanet_node.routing.olsr.messages import Hna, Message, Mid

PORT = 698
MID_TYPE = 3
HNA_TYPE = 4
MESSAGE_NAMES = {
    **dict.fromkeys((1, 201, 211, 221), "HELLO"),
    **dict.fromkeys((2, 202, 212, 222), "TC"),
    MID_TYPE: "MID",
    HNA_TYPE: "HNA",
    223: "feedback",
}
"""The variants' HELLOs and TCs share a name, so that they can be compared."""

_PACKET = struct.Struct("!HH")  # length, sequence number
_MESSAGE = struct.Struct("!BBHIBBH")  # type, Vtime, size, originator, TTL, hops, sequence number
_ADDRESS = struct.Struct("!I")
_NETWORK = struct.Struct("!II")
_MTU_BYTES = 1500

MESSAGE_HEADER_BYTES = _MESSAGE.size
MAX_MESSAGE_BYTES = _MTU_BYTES - UDP_IP_HEADER_BYTES - _PACKET.size
MAX_BODY_BYTES = MAX_MESSAGE_BYTES - MESSAGE_HEADER_BYTES

_T = TypeVar("_T")


@cache
def decode_time(code: int) -> float:
    """Section 18.3: a mantissa in the high four bits and an exponent in the low four."""
    return (16 + (code >> 4) << (code & 0xF)) / 256


_TIME_CODES = sorted(range(256), key=decode_time)
_TIMES_S = [decode_time(code) for code in _TIME_CODES]


def encode_time(seconds: float) -> int:
    """The shortest time that is no shorter than `seconds`, or else the longest, 3968 s."""
    return _TIME_CODES[min(bisect_left(_TIMES_S, seconds), len(_TIMES_S) - 1)]


def encode_packet(sequence: int, messages: Iterable[bytes]) -> bytes:
    body = b"".join(messages)
    return _PACKET.pack(_PACKET.size + len(body), sequence) + body


def split_packet(payload: bytes) -> tuple[int, list[bytes]]:
    """The packet's sequence number and its messages, less those whose TTL is spent (3.4)."""
    length, sequence = unpack_head(_PACKET, payload)
    if not _PACKET.size <= length <= len(payload):
        raise MalformedPacketError("OLSR packet length does not fit the datagram")
    messages = []
    start = _PACKET.size
    while start < length:
        _, _, size, _, ttl, _, _ = unpack_head(_MESSAGE, payload, start)
        if not _MESSAGE.size <= size <= MAX_MESSAGE_BYTES or start + size > length:
            raise MalformedPacketError("OLSR message size does not fit the packet")
        if ttl:
            messages.append(payload[start : start + size])
        start += size
    return sequence, messages


def encode_message(
    message_type: int, validity_s: float, originator: Address, ttl: int, sequence: int, body: bytes
) -> bytes:
    size = _MESSAGE.size + len(body)
    vtime = encode_time(validity_s)
    return _MESSAGE.pack(message_type, vtime, size, originator, ttl, 0, sequence) + body


def decode_message(data: bytes, content: _T) -> Message[_T]:
    """Join the header of one of `split_packet`'s messages to its decoded body."""
    message_type, vtime, size, originator, ttl, hops, sequence = _MESSAGE.unpack_from(data)
    relayed = None
    if ttl > 1 and hops < 0xFF:
        header = _MESSAGE.pack(message_type, vtime, size, originator, ttl - 1, hops + 1, sequence)
        relayed = header + data[_MESSAGE.size :]
    validity_s = decode_time(vtime)
    return Message(_shared(originator), sequence, chr(sequence), validity_s, content, relayed)


@lru_cache(maxsize=MAX_ORIGINATORS)
def _shared(address: Address) -> Address:
    """One object for each address, which a dict then matches without comparing values."""
    return address


def decode_mid(body: bytes) -> Mid:
    """There is no encoder, since a node with one interface sends no MID (section 5.2)."""
    return Mid(tuple(address for (address,) in unpack_all(_ADDRESS, body)))


def encode_hna(networks: Iterable[Prefix]) -> list[bytes]:
    """As many bodies as it takes."""
    entries = [_NETWORK.pack(network.address, network.mask) for network in networks]
    return [b"".join(part) for part in batches(entries, MAX_BODY_BYTES // _NETWORK.size)]


def decode_hna(body: bytes) -> Hna:
    networks = []
    for address, mask in unpack_all(_NETWORK, body):
        network = Prefix(address & mask, mask.bit_count())
        if network.mask == mask:
            networks.append(network)
        elif address == 0 and mask >> 24 == 0:
            # olsrd's smart gateways hide their uplink's speed in the mask of a default route.
            networks.append(Prefix(0, 0))
    return Hna(tuple(networks))


def batches(entries: Sequence[_T], size: int) -> list[Sequence[_T]]:
    return [entries[start : start + size] for start in range(0, len(entries), size)]


def unpack_head(layout: struct.Struct, data: bytes, start: int = 0) -> tuple[Any, ...]:
    if len(data) - start < layout.size:
        raise MalformedPacketError("OLSR header is cut short")
    return layout.unpack_from(data, start)


def unpack_all(layout: struct.Struct, data: bytes) -> Iterator[tuple[Any, ...]]:
    if len(data) % layout.size:
        raise MalformedPacketError("OLSR address list is cut short")
    return layout.iter_unpack(data)
