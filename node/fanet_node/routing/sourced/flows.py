"""The flows that a node takes part in."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from fanet_node.routing.mca.metrics import Path

_MOST_DOUBLINGS = 4


@dataclass(slots=True)
class Outgoing:
    """What a source keeps for one destination."""

    used_s: float
    path: Path | None = None
    hops: int = 0
    """Of the path, or of the last one."""
    _searched_s: float = -math.inf
    _searches_in_vain: int = 0

    def take_search_turn(self, gap_s: float, now: float) -> bool:
        """Whether it is time to look for a better path. There may be none, so back off."""
        doublings = min(max(self._searches_in_vain - 1, 0), _MOST_DOUBLINGS)
        if now < self._searched_s + gap_s * 2**doublings:
            return False
        self._searched_s = now
        self._searches_in_vain += 1
        return True

    def content(self) -> None:
        """The path is good enough, which ends the back-off."""
        self._searches_in_vain = 0


class Passage(NamedTuple):
    """The latest packet of a flow that came by, or arrived."""

    path: Path
    time_s: float
