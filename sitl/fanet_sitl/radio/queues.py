"""Which arriving frames a card's queue takes."""

from random import Random
from typing import Protocol


class Admission(Protocol):
    def admits(self, waiting: int, idle_s: float) -> bool:
        """Decide on one arrival at a queue that holds `waiting`, or was empty for `idle_s`."""


class DropTail:
    def __init__(self, capacity: int) -> None:
        self._capacity = capacity

    def admits(self, waiting: int, idle_s: float) -> bool:
        return waiting < self._capacity


class RandomEarlyDetection:
    """Floyd and Jacobson's RED (1993), counting packets."""

    def __init__(
        self,
        capacity: int,
        thresholds: tuple[float, float],
        max_chance: float,
        weight: float,
        typical_airtime_s: float,
        random: Random,
    ) -> None:
        self._capacity = capacity
        self._low, self._high = thresholds
        self._max_chance = max_chance
        self._weight = weight
        self._typical_airtime_s = typical_airtime_s
        self._random = random
        self._average = 0.0
        self._since_drop = -1

    def admits(self, waiting: int, idle_s: float) -> bool:
        # An idle spell counts as the arrivals at an empty queue that would have fitted in it.
        self._average *= (1 - self._weight) ** (idle_s / self._typical_airtime_s)
        self._average += self._weight * (waiting - self._average)
        if self._average < self._low:
            self._since_drop = -1
        elif self._drops_early():
            self._since_drop = 0
            return False
        return waiting < self._capacity

    def _drops_early(self) -> bool:
        if self._average >= self._high:
            return True
        self._since_drop += 1
        chance = self._max_chance * (self._average - self._low) / (self._high - self._low)
        # Raising the chance with each admitted packet spreads the drops evenly.
        return self._random.random() * (1 - self._since_drop * chance) < chance
