"""A simulated node's GPS receiver."""

import math
from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge, Le

from fanet_firmware_bridge.fix import Fix
from fanet_firmware_bridge.geo import GeoPoint, Vector, to_geo
from fanet_node.params import Positive
from fanet_sitl.mobility.body import Body
from fanet_sitl.noise import SlowNoise

Error = Annotated[float, Ge(0), Le(1000)]


@dataclass(frozen=True)
class GpsSettings:
    error_m: Error = 0.0
    """The standard deviation of the error to the east, and of that to the north."""
    vertical_error_m: Error | None = None
    """The default is twice `error_m`."""
    drift_s: Annotated[float, Ge(0.01)] = 30.0
    """The time between independent errors."""
    rate_hz: Annotated[Positive, Le(100)] = 5.0
    """Fixes a second in the simulator. A live node asks its autopilot."""


class Gps:
    def __init__(self, settings: GpsSettings, origin: GeoPoint, seed: int, node_id: int) -> None:
        self.has_signal = True
        """Without it the node has no fix."""
        self._settings = settings
        self._origin = origin
        self._node_id = node_id
        self._noise = SlowNoise(seed, "gps", settings.drift_s)
        self._latest: Fix | None = None

    def error(self, time_s: float) -> Vector:
        """What the receiver adds to the true position."""
        flat_m, up_m = self._settings.error_m, self._settings.vertical_error_m
        if not flat_m and not up_m:
            return 0.0, 0.0, 0.0
        east, north, up = (self._noise.value((self._node_id, axis), time_s) for axis in range(3))
        return east * flat_m, north * flat_m, up * (2 * flat_m if up_m is None else up_m)

    def fix(self, body: Body, now_s: float) -> Fix:
        """The latest of the fixes that come at `rate_hz`."""
        time_s = math.floor(now_s * self._settings.rate_hz) / self._settings.rate_hz
        if self._latest is None or self._latest.time_s != time_s:
            velocity = body.velocity(now_s)
            # A body cannot be asked about the past, so step back along its velocity.
            east, north, up = (
                place - speed * (now_s - time_s) + error
                for place, speed, error in zip(
                    body.position(now_s), velocity, self.error(time_s), strict=True
                )
            )
            self._latest = Fix(time_s, to_geo(self._origin, (east, north, up)), velocity)
        return self._latest
