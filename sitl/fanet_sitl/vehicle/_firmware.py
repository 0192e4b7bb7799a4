"""How ArduPlane and ArduCopter differ, as tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

from fanet_firmware_bridge.mavlink.dialect import mav


class Behaviour(Enum):
    HOLD = auto()
    """Also the modes that a pilot flies: there are no sticks."""
    AUTO = auto()
    GUIDED = auto()
    RETURN = auto()
    LAND = auto()
    TAKEOFF = auto()


@dataclass(frozen=True, slots=True)
class Mode:
    number: int
    name: str
    behaviour: Behaviour = Behaviour.HOLD
    navigates: bool = True
    """Whether it needs a position, and the heartbeat says that it is guided."""
    armable: bool = True
    takes_off: bool = False
    """Whether NAV_TAKEOFF is accepted."""


@dataclass(frozen=True, slots=True)
class Firmware:
    is_plane: bool
    mav_type: int
    modes: tuple[Mode, ...]
    """It starts in the first."""
    armed_text: str
    disarmed_text: str
    flight_current_a: float
    shortest_interval_ms: int
    """Between messages of one kind. It follows from the rate of ArduPilot's main loop."""
    stream_rate_hz: int
    """Of the streams that nobody has asked for."""
    battery_actions: Mapping[int, Behaviour]
    """For the values of BATT_FS_LOW_ACT and BATT_FS_CRT_ACT."""
    gcs_failsafe_parameter: str

    def mode_numbered(self, number: float) -> Mode | None:
        return next((mode for mode in self.modes if mode.number == number), None)

    def mode_for(self, behaviour: Behaviour) -> Mode:
        return next(mode for mode in self.modes if mode.behaviour is behaviour)

    def mode_named(self, name: str) -> Mode:
        return next(mode for mode in self.modes if mode.name == name)


PLANE_INITIALISING = 16

_PLANE = Firmware(
    is_plane=True,
    mav_type=mav.MAV_TYPE_FIXED_WING,
    modes=(
        Mode(0, "MANUAL", navigates=False),
        Mode(1, "CIRCLE"),
        Mode(2, "STABILIZE", navigates=False),
        Mode(3, "TRAINING", navigates=False),
        Mode(4, "ACRO", navigates=False),
        Mode(5, "FBWA", navigates=False),
        Mode(6, "FBWB", navigates=False),
        Mode(7, "CRUISE", navigates=False),
        Mode(10, "AUTO", Behaviour.AUTO),
        Mode(11, "RTL", Behaviour.RETURN, armable=False),
        Mode(12, "LOITER"),
        Mode(13, "TAKEOFF", Behaviour.TAKEOFF),
        Mode(15, "GUIDED", Behaviour.GUIDED),
        Mode(26, "AUTOLAND", Behaviour.LAND, armable=False),
    ),
    armed_text="Throttle armed",
    disarmed_text="Throttle disarmed",
    flight_current_a=12.0,
    shortest_interval_ms=25,
    stream_rate_hz=1,
    battery_actions={1: Behaviour.RETURN, 2: Behaviour.RETURN, 7: Behaviour.LAND},
    gcs_failsafe_parameter="FS_GCS_ENABL",
)

_COPTER = Firmware(
    is_plane=False,
    mav_type=mav.MAV_TYPE_QUADROTOR,
    modes=(
        Mode(0, "STABILIZE", navigates=False),
        Mode(1, "ACRO", navigates=False),
        Mode(2, "ALT_HOLD", navigates=False),
        Mode(3, "AUTO", Behaviour.AUTO, armable=False),
        Mode(4, "GUIDED", Behaviour.GUIDED, takes_off=True),
        Mode(5, "LOITER", takes_off=True),
        Mode(6, "RTL", Behaviour.RETURN, armable=False),
        Mode(9, "LAND", Behaviour.LAND, navigates=False, armable=False),
        Mode(16, "POSHOLD", takes_off=True),
        Mode(17, "BRAKE", armable=False),
    ),
    armed_text="Arming motors",
    disarmed_text="Disarming motors",
    flight_current_a=28.0,
    shortest_interval_ms=3,
    stream_rate_hz=0,
    battery_actions={
        **dict.fromkeys((1, 4, 7), Behaviour.LAND),
        **dict.fromkeys((2, 3, 6), Behaviour.RETURN),
    },
    gcs_failsafe_parameter="FS_GCS_ENABLE",
)

FIRMWARES = {"fixed-wing": _PLANE, "multirotor": _COPTER}
