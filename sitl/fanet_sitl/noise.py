"""Slowly varying errors: shadowing and GPS drift."""

import math
from hashlib import blake2b
from statistics import NormalDist

_NORMAL = NormalDist()


class SlowNoise:
    """Standard normal processes, one for each key, independent from one period to the next.

    A value follows from the seed, key and time alone, not from what was asked before, so every
    protocol meets the same errors.
    """

    def __init__(self, seed: int, purpose: str, period_s: float) -> None:
        self._name = f"{seed}/{purpose}"
        self.period_s = period_s
        self._period = 0
        self._knots: dict[tuple[int, int], tuple[float, float]] = {}

    def value(self, key: tuple[int, int], time_s: float) -> float:
        periods = time_s / self.period_s
        period = math.floor(periods)
        if period != self._period:
            self._period = period
            self._knots.clear()
        knots = self._knots.get(key)
        if knots is None:
            knots = self._knots[key] = self._knot(key, period), self._knot(key, period + 1)
        # Sine and cosine keep the variance at 1 between the knots; a straight line would not.
        angle = (periods - period) * math.pi / 2
        return knots[0] * math.cos(angle) + knots[1] * math.sin(angle)

    def _knot(self, key: tuple[int, int], period: int) -> float:
        digest = blake2b(f"{self._name}/{key}/{period}".encode(), digest_size=6).digest()
        return _NORMAL.inv_cdf((int.from_bytes(digest) + 0.5) / 2**48)
