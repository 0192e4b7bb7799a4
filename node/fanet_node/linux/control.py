"""A router's control messages, on an ordinary UDP socket."""

import socket
import sys
from collections.abc import Iterator

from fanet_node.address import BROADCAST, Address, format_address
from fanet_node.ipv4 import DSCP
from fanet_node.linux.devices import MAX_FRAME_BYTES
from fanet_node.linux.poller import read_batch
from fanet_node.packet import UDP_IP_HEADER_BYTES, Packet, TrafficClass

# linux/in.h. Python has no names for these before 3.12.
_IP_PKTINFO = 8
_IP_RECVTTL = 12
_PKTINFO_DESTINATION = slice(8, 12)
_ANCILLARY_BYTES = 128


class ControlSocket:
    def __init__(self, interface: str, address: Address, port: int) -> None:
        self._address = address
        self._port = port
        self._socket = udp = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            # A message goes straight to its neighbour, whatever the routing table says.
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_DONTROUTE, 1)
            udp.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
            udp.setsockopt(socket.IPPROTO_IP, _IP_RECVTTL, 1)
            udp.bind(("", port))
        except OSError:
            udp.close()
            raise

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def send(self, packet: Packet, next_hop: Address) -> None:
        """Raises OSError."""
        options = {
            socket.IP_TTL: packet.ttl.to_bytes(4, sys.byteorder),
            socket.IP_TOS: (DSCP[packet.traffic_class] << 2).to_bytes(4, sys.byteorder),
            # The interface may have other addresses, and neighbours know us by this one.
            _IP_PKTINFO: bytes(4) + self._address.to_bytes(4) + bytes(4),
        }
        ancillary = [(socket.IPPROTO_IP, name, value) for name, value in options.items()]
        self._socket.sendmsg([packet.payload], ancillary, 0, (format_address(next_hop), self._port))

    def receive(self) -> Iterator[Packet]:
        """The messages that are waiting, except the kernel's copies of our own broadcasts."""
        waiting = read_batch(lambda: self._socket.recvmsg(MAX_FRAME_BYTES, _ANCILLARY_BYTES))
        for payload, ancillary, _, (sender, _) in waiting:
            src = int.from_bytes(socket.inet_aton(sender))
            if src == self._address:
                continue
            options = {name: value for _, name, value in ancillary}
            to_us = int.from_bytes(options[_IP_PKTINFO][_PKTINFO_DESTINATION]) == self._address
            ttl = int.from_bytes(options[socket.IP_TTL], sys.byteorder)
            dst, size = self._address if to_us else BROADCAST, len(payload) + UDP_IP_HEADER_BYTES
            yield Packet(src, dst, self._port, payload, size, ttl, TrafficClass.CONTROL)
