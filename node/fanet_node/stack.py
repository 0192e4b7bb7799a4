"""The node stack, the same in every world: applications -> router -> MAC scheduler -> radio."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from fanet_node.address import BROADCAST, Address
from fanet_node.host import Host
from fanet_node.mac.base import Mac, Upper
from fanet_node.packet import MAC_FRAME, Loss, MalformedPacketError, Packet
from fanet_node.routing.base import Router

RouterFactory = Callable[[Host], Router[Any]]
MacFactory = Callable[[Host, Upper], Mac[Any] | None]

BAD_PACKETS = "bad packets"


class Stack:
    """A world calls `send` for its applications, and `received` and `failed` for its radio.

    Where there is a `mac`, the world also calls its `left`.
    """

    def __init__(
        self, host: Host, make_router: RouterFactory, make_mac: MacFactory | None = None
    ) -> None:
        self._host = host
        self.mac = mac = make_mac(host, self) if make_mac else None
        self.router = make_router(cast(Host, _RouterHost(host, mac)) if mac else host)
        self._control_port = self.router.port
        self.received = partial(self._to_mac, mac) if mac else self.packet_received
        self.failed = mac.failed if mac else self.packet_failed

    def start(self) -> None:
        if self.mac:
            self.mac.start()
        self.router.start()

    def stop(self) -> None:
        """Account for what is still held. The world cancels the timers."""
        for packet in self.router.held_packets() + (self.mac.held_packets() if self.mac else []):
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

    def _to_mac(self, mac: Mac[Any], packet: Packet, sender: Address) -> None:
        try:
            if packet.port == MAC_FRAME:
                mac.receive_frame(packet.payload, sender)
            else:
                mac.receive_packet(packet, sender)
        except MalformedPacketError:
            self._host.count(BAD_PACKETS)


class _RouterHost:
    """The world's host, except that sending goes through the MAC scheduler."""

    def __init__(self, host: Host, mac: Mac[Any]) -> None:
        self._host = host
        self.send = mac.send

    def __getattr__(self, name: str) -> Any:
        return getattr(self._host, name)
