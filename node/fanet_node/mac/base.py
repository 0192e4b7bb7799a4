"""What every MAC scheduler is to the stack."""

from typing import Protocol

from fanet_node.address import Address
from fanet_node.host import Host
from fanet_node.packet import Packet


class Upper(Protocol):
    """The layer above a MAC scheduler."""

    def packet_received(self, packet: Packet, sender: Address) -> None: ...

    def packet_failed(self, packet: Packet, next_hop: Address) -> None: ...


class Mac:
    """The scheduler of `kind = "dcf"`: none. The card's own queue and contention decide."""

    def __init__(self, host: Host, upper: Upper) -> None:
        self.host = host
        self.upper = upper

    def start(self) -> None:
        """Set the first timers."""

    def send(self, packet: Packet, next_hop: Address) -> None:
        """Take a packet from the router."""
        self.host.send(packet, next_hop)

    def received(self, packet: Packet, sender: Address) -> None:
        """Take a packet from the radio."""
        self.upper.packet_received(packet, sender)

    def failed(self, packet: Packet, next_hop: Address) -> None:
        """Learn from the radio that `next_hop` never acknowledged `packet`."""
        self.upper.packet_failed(packet, next_hop)

    def held_packets(self) -> list[Packet]:
        """The packets that wait in this scheduler, and are lost if the node stops."""
        return []
