"""RREQ_RATELIMIT and RERR_RATELIMIT."""

from collections import deque


class RateLimit:
    """Allows so many messages in any one second."""

    def __init__(self, per_s: int) -> None:
        self._per_s = per_s
        self._busy_until_s: deque[float] = deque()

    def take(self, now: float) -> bool:
        """Use up one message, if one is left."""
        busy = self._busy_until_s
        while busy and busy[0] <= now:
            busy.popleft()
        if len(busy) >= self._per_s:
            return False
        busy.append(now + 1.0)
        return True

    @property
    def free_at_s(self) -> float:
        """When to try again after `take` has refused."""
        return self._busy_until_s[0]
