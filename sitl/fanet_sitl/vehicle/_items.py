"""Mission items on the wire: which ArduPilot accepts, and what it makes of them."""

import math

from fanet_firmware_bridge.geo import GeoPoint
from fanet_firmware_bridge.mavlink.dialect import DEGREES_E7, Message, mav
from fanet_firmware_bridge.mission import PLACED_COMMANDS, Command, Frame, MissionItem

_HIGHEST_M = 83_000.0

FRAMES = {
    mav.MAV_FRAME_GLOBAL: Frame.SEA_LEVEL,
    mav.MAV_FRAME_GLOBAL_INT: Frame.SEA_LEVEL,
    mav.MAV_FRAME_MISSION: Frame.SEA_LEVEL,
    mav.MAV_FRAME_GLOBAL_RELATIVE_ALT: Frame.ABOVE_HOME,
    mav.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT: Frame.ABOVE_HOME,
    mav.MAV_FRAME_GLOBAL_TERRAIN_ALT: Frame.ABOVE_TERRAIN,
    mav.MAV_FRAME_GLOBAL_TERRAIN_ALT_INT: Frame.ABOVE_TERRAIN,
}


def _commands(names: str) -> frozenset[int]:
    return frozenset(getattr(mav, f"MAV_CMD_{name}") for name in names.split())


_WITHOUT_PLACE = _commands(
    """NAV_RETURN_TO_LAUNCH NAV_DELAY NAV_ALTITUDE_WAIT NAV_SET_YAW_SPEED NAV_SCRIPT_TIME
    NAV_ATTITUDE_TIME CONDITION_DELAY CONDITION_DISTANCE CONDITION_YAW DO_JUMP DO_JUMP_TAG JUMP_TAG
    DO_CHANGE_SPEED DO_SET_RELAY DO_REPEAT_RELAY DO_SET_SERVO DO_REPEAT_SERVO DO_SET_ROI_NONE
    DO_DIGICAM_CONFIGURE DO_DIGICAM_CONTROL DO_MOUNT_CONTROL DO_SET_CAM_TRIGG_DIST DO_FENCE_ENABLE
    DO_AUX_FUNCTION DO_PARACHUTE DO_INVERTED_FLIGHT DO_GRIPPER DO_GUIDED_LIMITS DO_AUTOTUNE_ENABLE
    DO_VTOL_TRANSITION DO_SET_REVERSE DO_ENGINE_CONTROL DO_WINCH DO_SET_RESUME_REPEAT_DIST
    DO_SPRAYER DO_SEND_SCRIPT_MESSAGE DO_PAUSE_CONTINUE DO_GIMBAL_MANAGER_PITCHYAW
    IMAGE_START_CAPTURE IMAGE_STOP_CAPTURE SET_CAMERA_ZOOM SET_CAMERA_FOCUS SET_CAMERA_SOURCE
    VIDEO_START_CAPTURE VIDEO_STOP_CAPTURE"""
)
_YAW_MAY_BE_NAN = _commands(
    "NAV_WAYPOINT NAV_LOITER_UNLIM NAV_LAND NAV_TAKEOFF NAV_VTOL_TAKEOFF NAV_VTOL_LAND"
)


class RefusedItemError(Exception):
    def __init__(self, result: int) -> None:
        super().__init__(result)
        self.result = result
        """A MAV_MISSION_RESULT."""


def on_earth(point: GeoPoint) -> bool:
    return abs(point.lat) <= 90 and abs(point.lon) <= 180 and abs(point.alt_m) < _HIGHEST_M


def decode_item(message: Message) -> MissionItem:
    """From MISSION_ITEM or MISSION_ITEM_INT."""
    command = message.command
    params = [message.param1, message.param2, message.param3, message.param4]
    if command in _YAW_MAY_BE_NAN and math.isnan(params[3]):
        params[3] = 0.0
    for index, value in enumerate(params):
        if not math.isfinite(value):
            raise RefusedItemError(mav.MAV_MISSION_INVALID_PARAM1 + index)
    first, second, third, fourth = params
    if command in _WITHOUT_PLACE:
        return MissionItem(command, frame=Frame.SEA_LEVEL, params=(first, second, third, fourth))
    if command not in PLACED_COMMANDS:
        raise RefusedItemError(mav.MAV_MISSION_UNSUPPORTED)
    scale = DEGREES_E7 if message.get_type() == "MISSION_ITEM_INT" else 1
    lat, lon = message.x / scale, message.y / scale
    for valid, result in (
        (abs(lat) <= 90, mav.MAV_MISSION_INVALID_PARAM5_X),
        (abs(lon) <= 180, mav.MAV_MISSION_INVALID_PARAM6_Y),
        (abs(message.z) < _HIGHEST_M, mav.MAV_MISSION_INVALID_PARAM7),
        (message.frame in FRAMES, mav.MAV_MISSION_UNSUPPORTED_FRAME),
    ):
        if not valid:
            raise RefusedItemError(result)
    frame = FRAMES[message.frame]
    return MissionItem(command, lat, lon, message.z, frame, (first, second, third, fourth))


def encode_item(
    item: MissionItem, seq: int, target: tuple[int, int], *, as_integers: bool
) -> Message:
    if item.command not in PLACED_COMMANDS:
        item = MissionItem(item.command, frame=Frame.SEA_LEVEL, params=item.params)
    frame = FRAMES.get(item.frame, item.frame)
    head = (*target, seq, frame, item.command, 0, 1, *item.params)
    if as_integers:
        place = (degrees_e7(item.lat), degrees_e7(item.lon), item.alt)
        return mav.MAVLink_mission_item_int_message(*head, *place)
    return mav.MAVLink_mission_item_message(*head, item.lat, item.lon, item.alt)


def degrees_e7(degrees: float) -> int:
    return round(min(max(degrees, -180), 180) * DEGREES_E7)


ITEM_NAMES: dict[int, str] = {
    Command.WAYPOINT: "WP",
    Command.LOITER_UNLIMITED: "LoitUnlim",
    Command.LOITER_TURNS: "LoitTurns",
    Command.LOITER_TIME: "LoitTime",
    Command.RETURN_TO_LAUNCH: "RTL",
    Command.LAND: "Land",
    Command.TAKEOFF: "Takeoff",
    Command.LOITER_TO_ALT: "LoitAltitude",
    Command.SPLINE_WAYPOINT: "SplineWP",
    Command.VTOL_TAKEOFF: "VTOLTakeoff",
    Command.VTOL_LAND: "VTOLLand",
    Command.DELAY: "Delay",
}
"""As ArduPilot announces the items that are flown."""
