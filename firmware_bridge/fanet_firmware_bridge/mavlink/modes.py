"""ArduPilot's flight modes, whose numbers differ between planes and copters."""

from fanet_firmware_bridge.errors import FanetError, InputError
from fanet_firmware_bridge.mavlink.dialect import Message, enum_name, mav
from fanet_firmware_bridge.spelling import suggest

_COPTERS = frozenset(
    {
        mav.MAV_TYPE_COAXIAL,
        mav.MAV_TYPE_DECAROTOR,
        mav.MAV_TYPE_DODECAROTOR,
        mav.MAV_TYPE_HELICOPTER,
        mav.MAV_TYPE_HEXAROTOR,
        mav.MAV_TYPE_OCTOROTOR,
        mav.MAV_TYPE_QUADROTOR,
        mav.MAV_TYPE_TRICOPTER,
    }
)


def is_plane(heartbeat: Message) -> bool:
    """Raises for what is neither ArduPlane nor ArduCopter, where a mode's number means another."""
    plane: bool = heartbeat.type == mav.MAV_TYPE_FIXED_WING
    if heartbeat.autopilot != mav.MAV_AUTOPILOT_ARDUPILOTMEGA or not (
        plane or heartbeat.type in _COPTERS
    ):
        firmware = enum_name("MAV_AUTOPILOT", heartbeat.autopilot)
        raise FanetError(
            "only ArduPilot planes and copters can be commanded, and this is "
            f"a {enum_name('MAV_TYPE', heartbeat.type)} with autopilot {firmware}"
        )
    return plane


def mode_name(heartbeat: Message) -> str:
    return enum_name(_enum(heartbeat), heartbeat.custom_mode)


def mode_number(heartbeat: Message, name: str) -> int:
    enum = _enum(heartbeat)
    numbers: dict[str, int] = {enum_name(enum, n).lower(): n for n in mav.enums[enum]}
    numbers.pop("enum_end", None)
    if name.lower() not in numbers:
        raise InputError(f"this vehicle has no mode {name!r}; {suggest(name, numbers)}")
    return numbers[name.lower()]


def _enum(heartbeat: Message) -> str:
    return "PLANE_MODE" if is_plane(heartbeat) else "COPTER_MODE"
