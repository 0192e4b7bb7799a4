"""The data that waits for a route (6.3)."""

from collections import deque

from fanet_node.address import Address
from fanet_node.host import Host
from fanet_node.packet import Loss, Packet


class Buffer:
    """First in, first out, with one limit for all destinations."""

    def __init__(self, host: Host, capacity: int) -> None:
        self._host = host
        self._capacity = capacity
        self._packets: deque[Packet] = deque()

    def packets(self) -> list[Packet]:
        return list(self._packets)

    def add(self, packet: Packet) -> None:
        self._packets.append(packet)
        if len(self._packets) > self._capacity:
            self._drop_expired()
        if len(self._packets) > self._capacity:
            self._host.drop(self._packets.popleft(), Loss.QUEUE_FULL)

    def take(self, dst: Address) -> list[Packet]:
        """Remove the packets for `dst`, and return those that are still of use."""
        self._drop_expired()
        taken = [packet for packet in self._packets if packet.dst == dst]
        self._packets = deque(packet for packet in self._packets if packet.dst != dst)
        return taken

    def _drop_expired(self) -> None:
        now = self._host.now()
        if expired := [packet for packet in self._packets if packet.deadline_s < now]:
            self._packets = deque(packet for packet in self._packets if packet.deadline_s >= now)
            for packet in expired:
                self._host.drop(packet, Loss.EXPIRED)
