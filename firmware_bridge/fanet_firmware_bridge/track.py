"""A recorded flight, whatever file it came from."""

from dataclasses import dataclass
from typing import NamedTuple

from fanet_firmware_bridge.geo import GeoPoint


class TrackPoint(NamedTuple):
    time_s: float
    """Seconds since the track's first point."""
    point: GeoPoint


@dataclass(frozen=True, slots=True)
class Track:
    points: tuple[TrackPoint, ...]
    """At least one, in order of time."""
    start_utc_s: float | None = None
    """The Unix time of the first point, where the file tells."""
    warnings: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return self.points[-1].time_s
