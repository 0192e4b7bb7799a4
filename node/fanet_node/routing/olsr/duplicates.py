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
        self._seen: dict[Address, tuple[int, ...]] = {}
        """Each originator's sequence numbers, the latest first."""
        self._marks: dict[Address, int] = {}
        """The latest of each at the previous sweep."""
        self._sweep_due_s = -math.inf

    def admit(self, messages: Iterable[Message[object]]) -> list[Message[object]]:
        """Remember the messages, and give those that are new."""
        seen = self._seen
        new = []
        for message in messages:
            earlier = seen.get(message.originator, ())
            if message.sequence not in earlier and (earlier or len(seen) < MAX_ORIGINATORS):
                seen[message.originator] = (message.sequence,) + earlier[:_MAX_EARLIER_SEQUENCES]  # noqa: RUF005 (unpacking is slower)
                new.append(message)
        return new

    def expire(self, now: float) -> None:
        """Once in each hold time, forget what was already known the time before."""
        if now < self._sweep_due_s:
            return
        self._sweep_due_s = now + _HOLD_S
        for originator, mark in self._marks.items():
            sequences = self._seen[originator]
            if sequences[0] == mark:
                del self._seen[originator]
            elif mark in sequences:
                self._seen[originator] = sequences[: sequences.index(mark)]
        self._marks = {originator: sequences[0] for originator, sequences in self._seen.items()}
