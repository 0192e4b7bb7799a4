"""The four messages (section 5) and their extensions (section 9), as bytes and back."""

import struct
from functools import lru_cache
from typing import NamedTuple

from fanet_node.address import Address
from fanet_node.packet import MalformedPacketError

PORT = 654
MAX_HOPS = 255
MAX_LIFETIME_MS = 0xFFFF_FFFF
MAX_UNREACHABLE = 160
"""The most destinations that we put in one RERR, which then fits a 1400-byte MTU."""

_RREQ, _RREP, _RERR, _RREP_ACK = 1, 2, 3, 4
MESSAGE_NAMES = {_RREQ: "RREQ", _RREP: "RREP", _RERR: "RERR", _RREP_ACK: "RREP-ACK"}
_REQUEST = struct.Struct("!BBxBIIIII")
_REPLY = struct.Struct("!BBBBIIII")
_REPLY_DST, _REPLY_ORIGIN = slice(4, 8), slice(12, 16)
_ERROR = struct.Struct("!BBxB")
_UNREACHABLE = struct.Struct("!II")
_ACK = struct.Struct("!Bx")
_EXTENSION = struct.Struct("!BB")

_GRATUITOUS, _DESTINATION_ONLY, _UNKNOWN_SEQ = 0x20, 0x10, 0x08
_ACK_REQUIRED = 0x40
_PREFIX_SIZE = 0x1F
_NO_DELETE = 0x80

_HELLO_INTERVAL = 1
_FIRST_UNSKIPPABLE = 128


class Extension(NamedTuple):
    kind: int
    data: bytes


class Request(NamedTuple):
    """RREQ."""

    id: int
    dst: Address
    dst_seq: int | None
    """None is the U flag."""
    origin: Address
    origin_seq: int
    hops: int = 0
    gratuitous: bool = False
    destination_only: bool = False
    extensions: tuple[Extension, ...] = ()


class Reply(NamedTuple):
    """RREP, which also serves as HELLO."""

    dst: Address
    dst_seq: int
    origin: Address
    lifetime_ms: int
    hops: int = 0
    ack_required: bool = False
    prefix_size: int = 0
    extensions: tuple[Extension, ...] = ()


class RouteError(NamedTuple):
    """RERR."""

    unreachable: tuple[tuple[Address, int], ...]
    """Destinations, each with its sequence number."""
    no_delete: bool = False


class ReplyAck(NamedTuple):
    """RREP-ACK."""


Message = Request | Reply | RouteError | ReplyAck


def milliseconds(duration_s: float) -> int:
    """A duration as the 32-bit fields hold it."""
    return min(round(duration_s * 1000), MAX_LIFETIME_MS)


def encode_hello_interval(interval_s: float) -> Extension:
    return Extension(_HELLO_INTERVAL, milliseconds(interval_s).to_bytes(4))


def decode_hello_interval(extensions: tuple[Extension, ...]) -> float | None:
    """The seconds that a Hello Interval extension (9.1) gives, if there is one."""
    for kind, data in extensions:
        if kind == _HELLO_INTERVAL and len(data) == 4:
            return int.from_bytes(data) / 1000
    return None


def is_reply(data: bytes) -> bool:
    return bool(data) and data[0] == _RREP


def is_hello(data: bytes) -> bool:
    """Whether it is a reply of the sender's to itself, about itself."""
    return is_reply(data) and data[_REPLY_DST] == data[_REPLY_ORIGIN]


def encode(message: Message) -> bytes:
    if isinstance(message, Request):
        return _encode_request(message)
    if isinstance(message, Reply):
        return _encode_reply(message)
    if isinstance(message, RouteError):
        return _encode_error(message)
    return _ACK.pack(_RREP_ACK)


@lru_cache(maxsize=64)  # all receivers of a broadcast share one decoding
def decode(data: bytes) -> Message:
    """Read a UDP payload. Raises MalformedPacketError."""
    kind = data[0] if data else None
    try:
        if kind == _RREQ:
            return _decode_request(data)
        if kind == _RREP:
            return _decode_reply(data)
        if kind == _RERR:
            return _decode_error(data)
        if kind == _RREP_ACK:
            _ACK.unpack_from(data)
            return ReplyAck()
    except struct.error:
        raise MalformedPacketError(f"an AODV message of type {kind} is cut short") from None
    raise MalformedPacketError(f"unknown AODV message type {kind}")


def _encode_request(request: Request) -> bytes:
    number, dst, dst_seq, origin, origin_seq, hops, gratuitous, only, extensions = request
    flags = gratuitous * _GRATUITOUS | only * _DESTINATION_ONLY | (dst_seq is None) * _UNKNOWN_SEQ
    fixed = _REQUEST.pack(_RREQ, flags, hops, number, dst, dst_seq or 0, origin, origin_seq)
    return fixed + encode_extensions(extensions) if extensions else fixed


def _decode_request(data: bytes) -> Request:
    _, flags, hops, number, dst, dst_seq, origin, origin_seq = _REQUEST.unpack_from(data)
    return Request(
        number,
        dst,
        None if flags & _UNKNOWN_SEQ else dst_seq,
        origin,
        origin_seq,
        hops,
        bool(flags & _GRATUITOUS),
        bool(flags & _DESTINATION_ONLY),
        _decode_extensions(data, _REQUEST.size),
    )


def _encode_reply(reply: Reply) -> bytes:
    dst, dst_seq, origin, lifetime_ms, hops, ack_required, prefix_size, extensions = reply
    flags = ack_required * _ACK_REQUIRED
    fixed = _REPLY.pack(_RREP, flags, prefix_size, hops, dst, dst_seq, origin, lifetime_ms)
    return fixed + encode_extensions(extensions) if extensions else fixed


def _decode_reply(data: bytes) -> Reply:
    _, flags, prefix, hops, dst, dst_seq, origin, lifetime_ms = _REPLY.unpack_from(data)
    return Reply(
        dst,
        dst_seq,
        origin,
        lifetime_ms,
        hops,
        bool(flags & _ACK_REQUIRED),
        prefix & _PREFIX_SIZE,
        _decode_extensions(data, _REPLY.size),
    )


def _encode_error(error: RouteError) -> bytes:
    fixed = _ERROR.pack(_RERR, error.no_delete * _NO_DELETE, len(error.unreachable))
    return fixed + b"".join(_UNREACHABLE.pack(*pair) for pair in error.unreachable)


def _decode_error(data: bytes) -> RouteError:
    _, flags, count = _ERROR.unpack_from(data)
    end = _ERROR.size + count * _UNREACHABLE.size
    if count == 0 or end > len(data):
        raise MalformedPacketError(f"a RERR of {len(data)} bytes counts {count} destinations")
    unreachable = tuple(_UNREACHABLE.iter_unpack(data[_ERROR.size : end]))
    return RouteError(unreachable, bool(flags & _NO_DELETE))


def encode_extensions(extensions: tuple[Extension, ...]) -> bytes:
    return b"".join(_EXTENSION.pack(kind, len(data)) + data for kind, data in extensions)


def _decode_extensions(data: bytes, offset: int) -> tuple[Extension, ...]:
    extensions = []
    while offset < len(data):
        kind, length = _EXTENSION.unpack_from(data, offset)
        offset += _EXTENSION.size + length
        if offset > len(data):
            raise MalformedPacketError(f"AODV extension {kind} is cut short")
        if kind >= _FIRST_UNSKIPPABLE:
            raise MalformedPacketError(f"AODV extension {kind} is unknown and may not be skipped")
        extensions.append(Extension(kind, data[offset - length : offset]))
    return tuple(extensions)
