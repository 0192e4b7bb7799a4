"""The topology set (section 9.5): the links that each node's TCs advertise."""

from dataclasses import dataclass

from fanet_node.address import Address
from fanet_node.routing.olsr.limits import MAX_LINKS, MAX_ORIGINATORS
from fanet_node.routing.olsr.messages import SEQUENCE_MASK, Costs, Message, Tc

_MAX_OVERTAKEN = 1024


@dataclass(slots=True)
class Advertisement:
    ansn: int
    sequence: int
    neighbours: Costs
    until_s: float


class TopologySet:
    def __init__(self) -> None:
        self.by_originator: dict[Address, Advertisement] = {}

    def learn(self, message: Message[object], tc: Tc, now: float) -> bool:
        """True if the topology changed."""
        until_s = now + message.validity_s
        neighbours = tc.neighbours
        held = self.by_originator.get(message.originator)
        if held is None:
            if len(self.by_originator) >= MAX_ORIGINATORS:
                return False
            held = Advertisement(tc.ansn, message.sequence, neighbours, until_s)
            self.by_originator[message.originator] = held
            return bool(neighbours)
        if tc.ansn != held.ansn:
            # A TC that was overtaken is just behind in both numbers. Any other lower ANSN comes
            # from a node that has restarted, which must not wait for its old TCs to expire.
            if _just_behind(tc.ansn, held.ansn) and _just_behind(message.sequence, held.sequence):
                return False
            held.ansn = tc.ansn
        elif neighbours is not held.neighbours:
            neighbours = _join_parts(held.neighbours, neighbours)
        held.sequence = message.sequence
        held.until_s = until_s
        if neighbours is held.neighbours:
            return False
        earlier, held.neighbours = held.neighbours, neighbours
        return neighbours != earlier

    def expire(self, now: float) -> bool:
        """True if the topology changed."""
        expired = [node for node, held in self.by_originator.items() if held.until_s <= now]
        for node in expired:
            del self.by_originator[node]
        return bool(expired)


def _just_behind(number: int, other: int) -> bool:
    """Section 19: sequence numbers wrap around."""
    return 0 < (other - number) & SEQUENCE_MASK <= _MAX_OVERTAKEN


def _join_parts(held: Costs, part: Costs) -> Costs:
    """TCs with one ANSN add up, since a long one is split."""
    if held.keys() <= part.keys():
        return part
    joined = {**held, **part}
    return joined if len(joined) <= MAX_LINKS else held
