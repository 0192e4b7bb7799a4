"""The stamps that this node has yet to echo to its neighbours."""

from typing import NamedTuple

from fanet_node.address import BROADCAST, Address
from fanet_node.host import Host

_MOST_DUE = 256
_LIFE_S = 2.0


class Echo(NamedTuple):
    stamp: int = 0
    asks: bool = False
    """We want an echo in return, because this stamp is unproven."""
    until_s: float = 0.0


class Echoes:
    def __init__(self, host: Host) -> None:
        self._host = host
        self.due: dict[Address, Echo] = {}

    def owe(self, to: Address, stamp: int, *, asks: bool) -> None:
        """A stamp that may have been replayed never displaces a proven one."""
        now_s, held = self._host.now(), self.due.get(to)
        if held and asks and not held.asks and now_s < held.until_s:
            return
        self.due[to] = Echo(stamp, asks, now_s + _LIFE_S)
        if len(self.due) > _MOST_DUE:
            self.take()

    def stop_asking(self, to: Address) -> None:
        if to in self.due and self.due[to].asks:
            del self.due[to]

    def take(self) -> tuple[Address, Echo]:
        """The oldest, for a greeting of its own."""
        to = next(iter(self.due))
        return to, self.due.pop(to)

    def lend(self, next_hop: Address) -> Echo:
        """One to ride on a packet that leaves anyway. It stays due, since a beam may miss."""
        now_s = self._host.now()
        self.due = {to: echo for to, echo in self.due.items() if now_s < echo.until_s}
        if next_hop == BROADCAST and self.due:
            next_hop = list(self.due)[self._host.random.randrange(len(self.due))]
        return self.due.get(next_hop, Echo())
