"""What happens during a flight, besides movement."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto


class Stage(IntEnum):
    """The values are those of MAVLink's MAV_LANDED_STATE."""

    GROUND = 1
    AIR = 2
    TAKEOFF = 3
    LANDING = 4


@dataclass(frozen=True, slots=True)
class Progress:
    """An item has begun. This is all that is needed to take the mission up again there."""

    seq: int = 1
    jumps_taken: Mapping[int, int] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Reached:
    seq: int


@dataclass(frozen=True, slots=True)
class SpeedChanged:
    speed_mps: float


class Milestone(Enum):
    RETURNING = auto()
    MISSION_COMPLETE = auto()


Event = Stage | Progress | Reached | SpeedChanged | Milestone
