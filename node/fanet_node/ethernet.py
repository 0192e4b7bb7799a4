"""Ethernet frames, which is how Linux presents a Wi-Fi card: IPv4, IPv4 behind our shim, and ARP.

The shim goes in front of a datagram that has a router's header, or is broadcast on its way:

    version (1) | reserved (1) | header length (2) | sender's address (4) | header | IPv4 datagram

A MAC scheduler's own frame has an ethertype to itself:

    sender's address (4) | the scheduler's bytes
"""

import struct
from typing import NamedTuple

from fanet_node.address import BROADCAST, Address
from fanet_node.ipv4 import decode_datagram, encode_datagram
from fanet_node.packet import (
    MAC_FRAME,
    MAC_FRAME_HEADER_BYTES,
    MalformedPacketError,
    Packet,
    mac_frame,
)

IPV4 = 0x0800
ARP = 0x0806
IPV6 = 0x86DD
SHIM = 0x88B5  # IEEE 802's first ethertype for experiments
SCHEDULER = 0x88B6  # and its second
BROADCAST_MAC = b"\xff" * 6

ARP_REQUEST = 1
ARP_REPLY = 2

_HEADER = struct.Struct("!6s6sH")
_SHIM = struct.Struct("!BxHI")
_SHIM_VERSION = 1
_ARP = struct.Struct("!6sH6sI6sI")
_ARP_IPV4_OVER_ETHERNET = struct.pack("!HHBB", 1, IPV4, 6, 4)


class Frame(NamedTuple):
    dst_mac: bytes
    src_mac: bytes
    ethertype: int
    payload: bytes

    @classmethod
    def decode(cls, data: bytes) -> "Frame":
        dst_mac, src_mac, ethertype = _HEADER.unpack_from(data)
        return cls(dst_mac, src_mac, ethertype, data[_HEADER.size :])

    def encode(self) -> bytes:
        return _HEADER.pack(self.dst_mac, self.src_mac, self.ethertype) + self.payload


def modelled_mac(address: Address) -> bytes:
    """The hardware address of a modelled card: locally administered, ending in its IP address."""
    return BROADCAST_MAC if address == BROADCAST else b"\x02\x00" + address.to_bytes(4)


def modelled_address(mac: bytes) -> Address:
    """The inverse of `modelled_mac`. Multicast goes as broadcast."""
    return BROADCAST if mac[0] & 1 else int.from_bytes(mac[2:])


def encode_frame(packet: Packet, src_mac: bytes, dst_mac: bytes) -> bytes:
    """The frame that carries `packet` between modelled cards."""
    content = encode_payload(packet, modelled_address(src_mac), modelled_address(dst_mac))
    return Frame(dst_mac, src_mac, *content).encode()


def encode_payload(
    packet: Packet, sender: Address, next_hop: Address, *, shimmed: bool = False
) -> tuple[int, bytes]:
    """The ethertype and the payload of the frame that carries `packet`."""
    if packet.port == MAC_FRAME:
        return SCHEDULER, sender.to_bytes(MAC_FRAME_HEADER_BYTES) + packet.payload
    if not (shimmed or packet.header) and (next_hop != BROADCAST or packet.dst == BROADCAST):
        return IPV4, encode_datagram(packet)
    shim = _SHIM.pack(_SHIM_VERSION, len(packet.header), sender)
    return SHIM, shim + packet.header + encode_datagram(packet)


def decode_payload(ethertype: int, payload: bytes) -> tuple[Packet, Address | None]:
    """The packet, and its sender if the frame names one. Raises MalformedPacketError."""
    if ethertype == IPV4:
        return decode_datagram(payload), None
    if ethertype == SCHEDULER and len(payload) >= MAC_FRAME_HEADER_BYTES:
        sender = int.from_bytes(payload[:MAC_FRAME_HEADER_BYTES])
        return mac_frame(sender, payload[MAC_FRAME_HEADER_BYTES:]), sender
    if ethertype != SHIM or len(payload) < _SHIM.size or payload[0] != _SHIM_VERSION:
        raise MalformedPacketError("neither IPv4 nor a shim of our version")
    _, header_bytes, sender = _SHIM.unpack_from(payload)
    start = _SHIM.size + header_bytes
    return decode_datagram(payload[start:]).with_header(payload[_SHIM.size : start]), sender


class Arp(NamedTuple):
    """RFC 826."""

    operation: int
    sender_mac: bytes
    sender: Address
    target_mac: bytes
    target: Address


def encode_arp(arp: Arp) -> bytes:
    return _ARP.pack(_ARP_IPV4_OVER_ETHERNET, *arp)


def decode_arp(payload: bytes) -> Arp:
    """Raises MalformedPacketError."""
    if len(payload) < _ARP.size or not payload.startswith(_ARP_IPV4_OVER_ETHERNET):
        raise MalformedPacketError("not ARP for IPv4 over Ethernet")
    return Arp(*_ARP.unpack_from(payload)[1:])
