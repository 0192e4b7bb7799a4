"""The interface association set (MID, section 5) and the network association set (HNA, 12)."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Generic, TypeVar

from fanet_node.address import Address
from fanet_node.routing.olsr.limits import MAX_ASSOCIATIONS

_ItemT = TypeVar("_ItemT", bound=Hashable)


class AssociationSet(Generic[_ItemT]):
    """Interfaces or networks, each with the node that has it."""

    def __init__(self) -> None:
        self._until_s: dict[tuple[_ItemT, Address], float] = {}

    def __iter__(self) -> Iterator[tuple[_ItemT, Address]]:
        return iter(self._until_s)

    def learn(self, owner: Address, items: Iterable[_ItemT], until_s: float) -> bool:
        """True if any is new."""
        before = len(self._until_s)
        for item in items:
            if (item, owner) in self._until_s or len(self._until_s) < MAX_ASSOCIATIONS:
                self._until_s[item, owner] = until_s
        return len(self._until_s) != before

    def expire(self, now: float) -> bool:
        """True if any has expired."""
        before = len(self._until_s)
        self._until_s = {pair: until_s for pair, until_s in self._until_s.items() if until_s > now}
        return len(self._until_s) != before
