"""Packets as Ethernet frames, which is how Linux presents a Wi-Fi card."""

from fanet_node.address import BROADCAST, Address
from fanet_node.ipv4 import encode_datagram
from fanet_node.packet import Packet

IPV4_ETHERTYPE = 0x0800
SHIM_ETHERTYPE = 0x88B5
"""IEEE's local experimental type, for a datagram with a router's header in front."""


def modelled_mac(address: Address) -> bytes:
    """The hardware address of a modelled card: locally administered, ending in its IP address."""
    return b"\xff" * 6 if address == BROADCAST else b"\x02\x00" + address.to_bytes(4)


def encode_frame(packet: Packet, src_mac: bytes, dst_mac: bytes) -> bytes:
    datagram = encode_datagram(packet)
    if not packet.header:
        return dst_mac + src_mac + IPV4_ETHERTYPE.to_bytes(2) + datagram
    shim = bytes([len(packet.header)]) + packet.header
    return dst_mac + src_mac + SHIM_ETHERTYPE.to_bytes(2) + shim + datagram
