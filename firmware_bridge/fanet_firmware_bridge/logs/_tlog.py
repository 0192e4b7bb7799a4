"""Telemetry logs: MAVLink frames, each after the time at which a ground station recorded it.

pymavlink decodes the frames. Its log reader is not used: it prints, changes the dialect of the
whole process, and decodes every message where five kinds are needed.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fanet_firmware_bridge.logs._clocks import is_utc, utc_offset_s, without_stray_times
from fanet_firmware_bridge.logs._recording import (
    FIX_3D,
    Recording,
    Sample,
    UnreadableError,
    damage_warnings,
    is_near_null,
)

_STAMP_BYTES = 8
_MAVLINK_1 = 0xFE
_SIGNATURE_BYTES = 13
# Microseconds, big-endian, so the first byte is 0; then a frame's start and its first fields.
_RECORD = re.compile(rb"\x00.{7}(?:\xfe.{5}|\xfd.[\x00\x01].{7})", re.DOTALL)
_RECOGNISED_WITHIN = 1 << 16

_HEARTBEAT, _SYSTEM_TIME, _GPS_RAW_INT, _GLOBAL_POSITION_INT, _GPS2_RAW = 0, 2, 24, 33, 124
_WANTED = {_HEARTBEAT, _SYSTEM_TIME, _GPS_RAW_INT, _GLOBAL_POSITION_INT, _GPS2_RAW}
_GROUND_TYPES = {5, 6}  # MAV_TYPE_ANTENNA_TRACKER, MAV_TYPE_GCS
_NO_AUTOPILOT = 8  # MAV_AUTOPILOT_INVALID


@dataclass(slots=True)
class _Source:
    """What one component of one system has sent."""

    on_ground: bool = False
    is_autopilot: bool = False
    has_fix: dict[int, bool] = field(default_factory=dict)
    estimates: list[Sample] = field(default_factory=list)
    receivers: dict[int, list[Sample]] = field(default_factory=lambda: defaultdict(list))
    utc_readings: list[tuple[float, float]] = field(default_factory=list)

    def take(self, kind: int, time_s: float, message: Any) -> None:
        if kind == _HEARTBEAT:
            self.on_ground = message.type in _GROUND_TYPES
            self.is_autopilot = message.autopilot != _NO_AUTOPILOT
        elif kind == _SYSTEM_TIME:
            self.utc_readings.append((time_s, message.time_unix_usec / 1e6))
        elif kind != _GLOBAL_POSITION_INT:
            self._take_gps(kind, time_s, message)
        elif not self.has_fix or any(self.has_fix.values()):
            self.estimates += _sample(time_s, message)

    def _take_gps(self, receiver: int, time_s: float, message: Any) -> None:
        has_fix = message.fix_type >= FIX_3D
        if not self.has_fix and not has_fix:
            # Estimates that came before any word from the GPS were taken on trust.
            self.estimates.clear()
        self.has_fix[receiver] = has_fix
        if has_fix:
            self.receivers[receiver] += _sample(time_s, message)
            self.utc_readings.append((time_s, message.time_usec / 1e6))

    @property
    def samples(self) -> list[Sample]:
        return self.estimates or self.receivers[_GPS_RAW_INT] or self.receivers[_GPS2_RAW]


def is_tlog(data: bytes) -> bool:
    """Whether three records follow each other near the start, or one is all there is."""
    for match in _RECORD.finditer(data, 0, _RECOGNISED_WITHIN):
        end = _record_end(data, match.start())
        if match.start() == 0 and (end >= len(data) or _RECORD.match(data, end)):
            return True
        if _RECORD.match(data, end) and _RECORD.match(data, _record_end(data, end)):
            return True
    return False


def read_tlog(data: bytes, system_id: int | None) -> Recording:
    warnings: list[str] = []
    sources: dict[tuple[int, int], _Source] = defaultdict(_Source)
    for kind, time_s, message in _messages(data, warnings):
        sources[message.get_srcSystem(), message.get_srcComponent()].take(kind, time_s, message)
    vehicle = _choose(sources, system_id)
    samples = without_stray_times(vehicle.samples, warnings)
    offset_s = utc_offset_s(vehicle.utc_readings)
    if offset_s is None and samples and is_utc(samples[0].time_s):
        offset_s = 0.0
        warnings.append("the vehicle sent no GPS time; UTC is by the ground station's clock")
    return Recording(samples, offset_s, warnings)


def _choose(sources: dict[tuple[int, int], _Source], system_id: int | None) -> _Source:
    """Of a system's components, a gimbal or companion may echo positions: the autopilot wins."""
    ranked = sorted(sources.items(), key=lambda pair: (pair[1].is_autopilot, len(pair[1].samples)))
    vehicles = {
        system: source for (system, _), source in ranked if source.samples and not source.on_ground
    }
    listed = ", ".join(map(str, sorted(vehicles)))
    if not vehicles:
        return _Source()
    if system_id is None:
        if len(vehicles) > 1:
            raise UnreadableError(f"holds several vehicles; choose a system id out of {listed}")
        return next(iter(vehicles.values()))
    if system_id not in vehicles:
        raise UnreadableError(f"no vehicle with system id {system_id} has a fix, only {listed}")
    return vehicles[system_id]


def _sample(time_s: float, message: Any) -> list[Sample]:
    lat, lon = message.lat / 1e7, message.lon / 1e7
    return [] if is_near_null(lat, lon) else [Sample(time_s, lat, lon, message.alt / 1e3)]


def _messages(data: bytes, warnings: list[str]) -> Iterator[tuple[int, float, Any]]:
    from pymavlink.dialects.v20 import ardupilotmega as dialect

    decoder = dialect.MAVLink(None)
    search_from = read_to = skipped = 0
    while match := _RECORD.search(data, search_from):
        start, end = match.start(), _record_end(data, match.start())
        search_from = start + 1
        if end > len(data):
            continue
        kind = _message_id(data, start + _STAMP_BYTES)
        # Another record right behind vouches for a frame's length. Otherwise its checksum must.
        if kind in _WANTED or not _RECORD.match(data, end):
            try:
                message = decoder.decode(bytearray(data[start + _STAMP_BYTES : end]))
            except dialect.MAVError:
                continue
            if kind in _WANTED:
                yield kind, int.from_bytes(data[start : start + _STAMP_BYTES]) / 1e6, message
        skipped += start - read_to
        search_from = read_to = end
    warnings += damage_warnings(skipped, len(data) - read_to)


def _message_id(data: bytes, frame: int) -> int:
    if data[frame] == _MAVLINK_1:
        return data[frame + 5]
    return int.from_bytes(data[frame + 7 : frame + 10], "little")


def _record_end(data: bytes, start: int) -> int:
    frame = start + _STAMP_BYTES
    magic, payload_bytes, flags = data[frame : frame + 3]
    if magic == _MAVLINK_1:
        return frame + 8 + payload_bytes
    return frame + 12 + payload_bytes + (_SIGNATURE_BYTES if flags & 1 else 0)
