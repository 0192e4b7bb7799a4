"""Where the vehicle believes it is: from its own receiver, or from GPS_INPUT."""

import math
from collections.abc import Callable
from typing import NamedTuple

from fanet_firmware_bridge.geo import GeoPoint, Vector, to_geo
from fanet_firmware_bridge.gps_time import gps_to_utc_s
from fanet_firmware_bridge.mavlink.dialect import DEGREES_E7, Message, mav
from fanet_sitl.clock import Clock
from fanet_sitl.mobility.body import STILL
from fanet_sitl.vehicle._items import on_earth
from fanet_sitl.vehicle._motion import Motion
from fanet_sitl.vehicle._parameters import Parameters

_TYPE_NONE = 0
_TYPE_MAVLINK = 14
_SEARCH_S = 3.0
_INPUT_TIMEOUT_S = 4.0
_FASTEST_INPUT_MPS = 300.0
"""GLOBAL_POSITION_INT can carry little more."""
_SATELLITES = 10


class Reading(NamedTuple):
    fix_type: int = mav.GPS_FIX_TYPE_NO_GPS
    satellites: int = 0
    point: GeoPoint = GeoPoint(0.0, 0.0)
    velocity: Vector = STILL

    @property
    def has_fix(self) -> bool:
        return bool(self.fix_type >= mav.GPS_FIX_TYPE_3D_FIX)


class Gps:
    def __init__(
        self,
        clock: Clock,
        motion: Motion,
        parameters: Parameters,
        origin: GeoPoint,
        error: Callable[[float], Vector] | None,
        start_utc_s: float,
    ) -> None:
        self._clock = clock
        self._motion = motion
        self._parameters = parameters
        self._origin = origin
        self._error = error
        self._start_utc_s = start_utc_s
        self.power_on(clock.now)

    def power_on(self, time_s: float) -> None:
        """The type of receiver is read only now, as in ArduPilot."""
        self._type = self._parameters["GPS1_TYPE"]
        self._found_s = time_s + _SEARCH_S
        self._last = Reading()
        self._input_s = -math.inf
        self._utc_offset_s: float | None = None

    @property
    def utc_s(self) -> float:
        """0 until the first fix."""
        self.read()
        return 0.0 if self._utc_offset_s is None else self._utc_offset_s + self._clock.now

    def read(self) -> Reading:
        """Without a fix, the position is the last that was known."""
        now = self._clock.now
        if self._type == _TYPE_MAVLINK:
            if now - self._input_s <= _INPUT_TIMEOUT_S:
                return self._last
        elif self._type != _TYPE_NONE and now >= self._found_s:
            if not self._parameters["SIM_GPS1_ENABLE"]:
                return Reading(mav.GPS_FIX_TYPE_NO_FIX, 3, self._last.point)
            self._last = self._measure(now)
            self._utc_offset_s = self._start_utc_s
            return self._last
        return Reading(point=self._last.point)

    def take_input(self, message: Message) -> None:
        if self._type != _TYPE_MAVLINK or message.gps_id != 0:
            return
        ignored = message.ignore_flags
        alt_m = 0.0 if ignored & mav.GPS_INPUT_IGNORE_FLAG_ALT else message.alt
        point = GeoPoint(message.lat / DEGREES_E7, message.lon / DEGREES_E7, alt_m)
        up_mps = 0.0 if ignored & mav.GPS_INPUT_IGNORE_FLAG_VEL_VERT else -message.vd
        has_velocity = not ignored & mav.GPS_INPUT_IGNORE_FLAG_VEL_HORIZ
        velocity = (message.ve, message.vn, up_mps) if has_velocity else STILL
        if not (on_earth(point) and math.hypot(*velocity) <= _FASTEST_INPUT_MPS):
            return
        self._input_s = self._clock.now
        self._last = Reading(message.fix_type, message.satellites_visible, point, velocity)
        if self._last.has_fix and message.time_week:
            utc_s = gps_to_utc_s(message.time_week, message.time_week_ms / 1000)
            self._utc_offset_s = utc_s - self._clock.now

    def _measure(self, now: float) -> Reading:
        east, north, up = self._motion.position
        off_east, off_north, off_up = self._error(now) if self._error else STILL
        point = to_geo(self._origin, (east + off_east, north + off_north, up + off_up))
        return Reading(mav.GPS_FIX_TYPE_RTK_FIXED, _SATELLITES, point, self._motion.velocity)
