"""The duplicate set (section 3.4).

With one interface a message is processed, and considered for forwarding, just once, so all
that needs remembering is its sequence number.
"""

import math
from collections.abc import Iterable

from fanet_node.address import Address
from fanet_node.routing.olsr.limits import MAX_ORIGINATORS
from fanet_node.routing.olsr.messages import Message

_HOLD_S = 30.0  # DUP_HOLD_TIME
_MAX_EARLIER_SEQUENCES = 127


class DuplicateSet:
    def __init__(self) -> None:
        self._seen: dict[Address, str] = {}
        """Each originator's sequence numbers, a character each, the latest first.

        A string is searched in one piece of memory, where a tuple's integers lie scattered.
        """
        self._marks: dict[Address, str] = {}
        """The latest of each at the previous sweep."""
        self._sweep_due_s = -math.inf

    def admit(self, messages: Iterable[Message[object]]) -> list[Message[object]]:
        """Remember the messages, and give those that are new."""
        seen = self._seen
        new = []
        for message in messages:
            earlier = seen.get(message.originator, "")
            if message.mark not in earlier and (earlier or len(seen) < MAX_ORIGINATORS):
                seen[message.originator] = message.mark + earlier[:_MAX_EARLIER_SEQUENCES]
                new.append(message)
        return new

    def expire(self, now: float) -> None:
        """Once in each hold time, forget what was already known the time before."""
        if now < self._sweep_due_s:
            return
        self._sweep_due_s = now + _HOLD_S
        for originator, mark in self._marks.items():
            if recent := self._seen[originator].partition(mark)[0]:
                self._seen[originator] = recent
            else:
                del self._seen[originator]
        self._marks = {originator: marks[0] for originator, marks in self._seen.items()}
