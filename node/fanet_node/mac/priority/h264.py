"""Finding H.264 key frames in RTP (RFC 3550 section 5.1, RFC 6184 section 5)."""

from collections.abc import Iterator

_RTP_HEADER_BYTES = 12
_RTP_VERSION = 2
_HAS_EXTENSION = 0x10
_FIRST_DYNAMIC_TYPE = 96

_FORBIDDEN_BIT = 0x80
_REFERENCE_BITS = 0x60
_TYPE_BITS = 0x1F
_STAP_A = 24
_FU_A = 28
_KEY_TYPES = (5, 7, 8)
"""An IDR slice, and the two parameter sets without which it does not decode."""


def holds_key_frame(rtp: bytes) -> bool:
    """Whether a UDP payload, which may be cut short, carries any part of a key frame."""
    return any(_is_key(header) for header in _unit_headers(_rtp_payload(rtp)))


def _is_key(header: int) -> bool:
    # H.264 section 7.4.1: these types always have a nal_ref_idc above 0.
    is_valid = header & _REFERENCE_BITS and not header & _FORBIDDEN_BIT
    return bool(is_valid) and header & _TYPE_BITS in _KEY_TYPES


def _rtp_payload(rtp: bytes) -> bytes:
    """Nothing, unless it is RTP of a dynamic payload type, as H.264 always is."""
    if len(rtp) <= _RTP_HEADER_BYTES or rtp[0] >> 6 != _RTP_VERSION:
        return b""
    if rtp[1] & 0x7F < _FIRST_DYNAMIC_TYPE:
        return b""
    start = _RTP_HEADER_BYTES + 4 * (rtp[0] & 0xF)
    if rtp[0] & _HAS_EXTENSION:
        start += 4 + 4 * int.from_bytes(rtp[start + 2 : start + 4])
    return rtp[start:]


def _unit_headers(payload: bytes) -> Iterator[int]:
    """The header of each NAL unit that is in the payload, whole or in part."""
    if len(payload) < 2:
        return
    kind = payload[0] & _TYPE_BITS
    if kind == _FU_A:  # every fragment repeats its unit's type
        yield payload[0] & ~_TYPE_BITS | payload[1] & _TYPE_BITS
    elif kind == _STAP_A:
        start = 1
        while start + 2 < len(payload) and (size := int.from_bytes(payload[start : start + 2])):
            yield payload[start + 2]
            start += 2 + size
    else:
        yield payload[0]
