"""Which class is served next."""

from fanet_node.mac.priority.frames import BITS, top_rank
from fanet_node.mac.priority.params import PriorityParams


class Strict:
    def pick(self, flag: int) -> int:
        """The rank to serve, of those in `flag`, which is not 0000."""
        return top_rank(flag)

    def charge(self, rank: int, airtime_us: int) -> None:
        """Note what the picked rank was given."""


class Weighted:
    """Start-time fair queueing: busy classes share airtime by weight, and idle ones save none."""

    def __init__(self, weights: tuple[float, ...]) -> None:
        self._weights = weights
        self._starts = [0.0] * len(weights)
        self._virtual_time = 0.0

    def pick(self, flag: int) -> int:
        now, starts = self._virtual_time, self._starts
        return min([(max(starts[r], now), r) for r, bit in enumerate(BITS) if flag & bit])[1]

    def charge(self, rank: int, airtime_us: int) -> None:
        self._virtual_time = max(self._starts[rank], self._virtual_time)
        self._starts[rank] = self._virtual_time + airtime_us / self._weights[rank]


def make_service(params: PriorityParams) -> Strict | Weighted:
    return Strict() if params.service == "strict" else Weighted(params.weights)
