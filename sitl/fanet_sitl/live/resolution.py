"""Address resolution, which is no part of the model.

The medium itself answers ARP and IPv6 neighbour solicitations at once, and those frames never reach
the air.
"""

import struct

from fanet_node import ethernet
from fanet_node.ethernet import Frame, modelled_mac
from fanet_node.packet import MalformedPacketError

_IPV6 = struct.Struct("!IHBB16s16s")
_HOP_BY_HOP = 0
_ICMPV6 = 58
_SOLICITATION = 135
_ADVERTISEMENT = 136
_HOUSEKEEPING = {*range(130, 138), 143}  # RFC 2710, 3810 and 4861
_SOLICITED_OVERRIDE = 0x6000_0000
_TARGET_MAC_OPTION = b"\x02\x01"


def is_housekeeping(frame: Frame) -> bool:
    """Whether the kernel sent this of its own accord, to find neighbours or to join groups."""
    if frame.ethertype == ethernet.IPV6:
        icmp = _icmpv6(frame.payload)
        return bool(icmp) and icmp[0] in _HOUSEKEEPING
    return frame.ethertype == ethernet.ARP


def answer(frame: Frame) -> Frame | None:
    """The reply to a housekeeping frame that asks for another node's MAC address."""
    return _answer_arp(frame) if frame.ethertype == ethernet.ARP else _answer_solicitation(frame)


def _answer_arp(frame: Frame) -> Frame | None:
    try:
        ask = ethernet.decode_arp(frame.payload)
    except MalformedPacketError:
        return None
    if ask.operation != ethernet.ARP_REQUEST or ask.sender in (0, ask.target):
        return None
    mac = modelled_mac(ask.target)
    reply = ethernet.Arp(ethernet.ARP_REPLY, mac, ask.target, ask.sender_mac, ask.sender)
    return Frame(frame.src_mac, mac, ethernet.ARP, ethernet.encode_arp(reply))


def _answer_solicitation(frame: Frame) -> Frame | None:
    ask = _icmpv6(frame.payload)
    asker, target = frame.payload[8:24], ask[8:24]
    # A link-local address holds its MAC address (RFC 4291, appendix A).
    if ask[0] != _SOLICITATION or not any(asker) or target[11:13] != b"\xff\xfe":
        return None
    mac = bytes([target[8] ^ 2]) + target[9:11] + target[13:]
    body = _SOLICITED_OVERRIDE.to_bytes(4) + target + _TARGET_MAC_OPTION + mac
    length = 4 + len(body)
    # RFC 4443, 2.3. The ones' complement sum of 16-bit words is their sum modulo 0xFFFF.
    total = int.from_bytes(target + asker + body) + length + _ICMPV6 + (_ADVERTISEMENT << 8)
    icmp = struct.pack("!BxH", _ADVERTISEMENT, -total % 0xFFFF) + body
    header = _IPV6.pack(6 << 28, length, _ICMPV6, 255, target, asker)
    return Frame(frame.src_mac, mac, ethernet.IPV6, header + icmp)


def _icmpv6(datagram: bytes) -> bytes:
    """The datagram's ICMPv6 message, or nothing."""
    if len(datagram) < _IPV6.size + 2:
        return b""
    protocol, rest = datagram[6], datagram[_IPV6.size :]
    if protocol == _HOP_BY_HOP:
        protocol, rest = rest[0], rest[8 * (rest[1] + 1) :]
    return rest if protocol == _ICMPV6 else b""
