"""The rates at which one port is sent telemetry."""

from collections.abc import Callable
from dataclasses import dataclass

from fanet_firmware_bridge.mavlink.dialect import mav
from fanet_sitl.clock import Clock

_HEARTBEAT_INTERVAL_S = 1.0

_GROUPS = {
    mav.MAV_DATA_STREAM_EXTENDED_STATUS: (
        mav.MAVLINK_MSG_ID_SYS_STATUS,
        mav.MAVLINK_MSG_ID_GPS_RAW_INT,
        mav.MAVLINK_MSG_ID_MISSION_CURRENT,
    ),
    mav.MAV_DATA_STREAM_POSITION: (
        mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT,
        mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED,
    ),
    mav.MAV_DATA_STREAM_EXTRA1: (mav.MAVLINK_MSG_ID_ATTITUDE,),
    mav.MAV_DATA_STREAM_EXTRA2: (mav.MAVLINK_MSG_ID_VFR_HUD,),
    mav.MAV_DATA_STREAM_EXTRA3: (
        mav.MAVLINK_MSG_ID_SYSTEM_TIME,
        mav.MAVLINK_MSG_ID_BATTERY_STATUS,
        mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT,
    ),
}
_GROUPS[mav.MAV_DATA_STREAM_ALL] = sum(_GROUPS.values(), ())


@dataclass(eq=False, slots=True)
class _Stream:
    message_id: int
    interval_s: float


class Streams:
    def __init__(self, clock: Clock, send: Callable[[int], None], default_rate_hz: int) -> None:
        self._clock = clock
        self._send = send
        self._running: dict[int, _Stream] = {}
        self._defaults_s = {mav.MAVLINK_MSG_ID_HEARTBEAT: _HEARTBEAT_INTERVAL_S}
        if default_rate_hz:
            everything = _GROUPS[mav.MAV_DATA_STREAM_ALL]
            self._defaults_s |= dict.fromkeys(everything, 1 / default_rate_hz)

    def restart(self) -> None:
        self.stop()
        for message_id in self._defaults_s:
            self.restore(message_id)

    def stop(self) -> None:
        self._running.clear()

    def restore(self, message_id: int) -> None:
        self.set_interval(message_id, self._defaults_s.get(message_id, 0.0))

    def interval_s(self, message_id: int) -> float:
        """0 for a message that is not sent."""
        stream = self._running.get(message_id)
        return stream.interval_s if stream else 0.0

    def set_interval(self, message_id: int, interval_s: float) -> None:
        if not interval_s:
            self._running.pop(message_id, None)
        elif interval_s != self.interval_s(message_id):
            stream = self._running[message_id] = _Stream(message_id, interval_s)
            self._clock.call_at(self._clock.now, self._run, stream)

    def set_group_interval(self, group: int, interval_s: float) -> None:
        """`group` is a MAV_DATA_STREAM."""
        for message_id in _GROUPS.get(group, ()):
            self.set_interval(message_id, interval_s)

    def _run(self, stream: _Stream) -> None:
        if self._running.get(stream.message_id) is stream:
            self._clock.call_at(self._clock.now + stream.interval_s, self._run, stream)
            self._send(stream.message_id)
