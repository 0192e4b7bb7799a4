"""A steerable single-beam antenna: ideal, with no side or back lobes, narrow in azimuth only."""

import math

from fanet_firmware_bridge.geo import Vector

_EDGE_DEG = 1e-9
"""So that a bearing on the border of two beams is in both, whatever the rounding."""


class Antenna:
    def __init__(self, beam_width_deg: float | None) -> None:
        """Without a width it is omnidirectional."""
        self._half_width_deg = (beam_width_deg or 360) / 2 + _EDGE_DEG
        self._bearing_deg = 0.0
        self.steered_s = -math.inf
        """When the beam last moved."""

    def steer(self, bearing_deg: float, now_s: float) -> None:
        if bearing_deg != self._bearing_deg and self._half_width_deg < 180:
            self._bearing_deg, self.steered_s = bearing_deg, now_s

    def covers(self, bearing_deg: float) -> bool:
        return abs((bearing_deg - self._bearing_deg + 180) % 360 - 180) <= self._half_width_deg


def bearings_deg(here: Vector, there: Vector, is_first: bool) -> tuple[float, float]:
    """The compass bearings from `here` to `there`, and back.

    Of two nodes above each other, the first sees the second to the north.
    """
    east_m, north_m = there[0] - here[0], there[1] - here[1]
    if east_m or north_m:
        out_deg = math.degrees(math.atan2(east_m, north_m))
    else:
        out_deg = 0.0 if is_first else 180.0
    return out_deg, out_deg + 180
