"""The node stack, the same in every world: applications -> router -> MAC scheduler -> radio."""

from collections.abc import Callable
from typing import Any

from fanet_node.address import BROADCAST, Address
from fanet_node.host import Host
from fanet_node.mac.base import Mac, Upper
from fanet_node.packet import Loss, MalformedPacketError, Packet
from fanet_node.routing.base import Router

RouterFactory = Callable[[Host], Router[Any]]
MacFactory = Callable[[Host, Upper], Mac]

BAD_PACKETS = "bad packets"


class Stack:
    """A world calls `send` for its applications, and `received` and `failed` for its radio."""

    def __init__(self, host: Host, make_router: RouterFactory, make_mac: MacFactory = Mac) -> None:
        self._host = host
        self.mac = make_mac(host, self)
        self.router = make_router(_RouterHost(host, self.mac))
        self._control_port = self.router.port
        self.received = self.mac.received
        self.failed = self.mac.failed

    def start(self) -> None:
        self.mac.start()
        self.router.start()

    def stop(self) -> None:
        """Account for what is still held. The world cancels the timers."""
        for packet in self.router.held_packets() + self.mac.held_packets():
            self._host.drop(packet, Loss.NODE_DOWN)

    def send(self, packet: Packet) -> None:
        if self.router.is_local(packet.dst):
            self._host.deliver(packet)
        else:
            self.router.route(packet, None)

    def packet_received(self, packet: Packet, sender: Address) -> None:
        try:
            if packet.port == self._control_port and packet.src == sender:
                self.router.receive_control(packet)
            elif packet.dst != BROADCAST:  # else another protocol's control message
                self.router.receive_data(packet, sender)
        except MalformedPacketError:
            self._host.count(BAD_PACKETS)

    def packet_failed(self, packet: Packet, next_hop: Address) -> None:
        self.router.link_failed(packet, next_hop)


class _RouterHost:
    """The world's host, except that sending goes through the MAC scheduler."""

    def __init__(self, host: Host, mac: Mac) -> None:
        self.address = host.address
        self.random = host.random
        self.now = host.now
        self.call_later = host.call_later
        self.fix = host.fix
        self.send = mac.send
        self.deliver = host.deliver
        self.drop = host.drop
        self.count = host.count
        self.routes_changed = host.routes_changed
