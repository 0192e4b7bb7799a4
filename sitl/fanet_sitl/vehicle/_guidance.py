"""The messages, other than commands, that steer a vehicle in GUIDED. Most get no answer."""

import math

from fanet_firmware_bridge.geo import GeoPoint, Vector, to_local
from fanet_firmware_bridge.mavlink.dialect import DEGREES_E7, Message, mav
from fanet_firmware_bridge.mission import Command, MissionItem
from fanet_sitl.vehicle._autopilot import Autopilot
from fanet_sitl.vehicle._items import FRAMES, RefusedItemError, decode_item, on_earth

GO_TO, CHANGE_ALTITUDE = 2, 3
"""ArduPilot's values of a mission item's `current`, for an item that is not part of a mission."""

_POSITION_IGNORED = 0b000111
_VELOCITY_IGNORED = 0b111000
_FARTHEST_M = 1e6
_BODY_FRAMES = (mav.MAV_FRAME_BODY_NED, mav.MAV_FRAME_BODY_OFFSET_NED)
_LOCAL_FRAMES = (mav.MAV_FRAME_LOCAL_NED, mav.MAV_FRAME_LOCAL_OFFSET_NED, *_BODY_FRAMES)


def locate(autopilot: Autopilot, point: GeoPoint, frame: int) -> Vector | None:
    """None for what is not a place."""
    if frame not in FRAMES or not on_earth(point):
        return None
    return autopilot.navigator.locate(MissionItem(Command.WAYPOINT, *point, FRAMES[frame]))


def follow_item(autopilot: Autopilot, message: Message) -> int:
    """Gives a MAV_MISSION_RESULT."""
    try:
        target = autopilot.navigator.locate(decode_item(message))
    except RefusedItemError as refusal:
        return refusal.result
    if _steerable(autopilot) and message.current == GO_TO:
        autopilot.navigator.go_to(target)
    elif _steerable(autopilot) and autopilot.firmware.is_plane:
        autopilot.navigator.change_altitude(target[2])
    refused = message.current == GO_TO and not autopilot.in_guided
    return int(mav.MAV_MISSION_ERROR if refused else mav.MAV_MISSION_ACCEPTED)


def follow_global_target(autopilot: Autopilot, message: Message) -> None:
    """ArduPlane takes only the altitude."""
    if not _steerable(autopilot):
        return
    point = GeoPoint(message.lat_int / DEGREES_E7, message.lon_int / DEGREES_E7, message.alt)
    target = locate(autopilot, point, message.coordinate_frame)
    if autopilot.firmware.is_plane:
        if target:
            autopilot.navigator.change_altitude(target[2])
    elif message.type_mask & _POSITION_IGNORED:
        _follow_velocity(autopilot, message, (message.vy, message.vx, -message.vz))
    elif target:
        autopilot.navigator.go_to(target)


def follow_local_target(autopilot: Autopilot, message: Message) -> None:
    frame, motion = message.coordinate_frame, autopilot.motion
    if not _steerable(autopilot) or autopilot.firmware.is_plane or frame not in _LOCAL_FRAMES:
        return
    forward = motion.course if frame in _BODY_FRAMES else math.pi / 2
    if message.type_mask & _POSITION_IGNORED:
        _follow_velocity(autopilot, message, _rotated(message.vx, message.vy, message.vz, forward))
        return
    east, north, up = offset = _rotated(message.x, message.y, message.z, forward)
    base = motion.position
    if frame == mav.MAV_FRAME_LOCAL_NED:
        base = to_local(autopilot.navigator.origin, autopilot.local_origin)
    if math.hypot(*offset) < _FARTHEST_M:
        target = (base[0] + east, base[1] + north, max(base[2] + up, motion.home[2]))
        autopilot.navigator.go_to(target)


def _follow_velocity(autopilot: Autopilot, message: Message, velocity: Vector) -> None:
    if not message.type_mask & _VELOCITY_IGNORED and math.isfinite(math.hypot(*velocity)):
        autopilot.navigator.drift(velocity)


def _steerable(autopilot: Autopilot) -> bool:
    """On the ground a target is ignored: the vehicle has to be told to take off."""
    return autopilot.in_guided and autopilot.airborne


def _rotated(ahead: float, right: float, down: float, forward: float) -> Vector:
    cosine, sine = math.cos(forward), math.sin(forward)
    return ahead * cosine + right * sine, ahead * sine - right * cosine, -down
