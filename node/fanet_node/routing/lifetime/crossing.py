"""When two trajectories first part by more than a range: equation 2.1, for cases A, B and C."""

import math

from fanet_firmware_bridge.geo import to_local
from fanet_node.routing.lifetime.trajectory import Trajectory, fly

_LEAST_STEP_S = 0.02
"""Bounds both the error and the work. A link that is gone for less may count as unbroken."""


def link_lifetime_s(
    a: Trajectory, b: Trajectory, range_m: float, now_s: float, horizon_s: float = 60.0
) -> float:
    """The time from `now_s` until the link breaks: 0 if it has, and infinite past the horizon.

    The squared distance has a bounded second derivative, so it stays under a parabola. Stepping
    to where that parabola reaches the range cannot pass the first crossing, and closes in on it
    as fast as Newton's method. With two straight flights the parabola is exact.
    """
    a, b = a.at(now_s), b.at(now_s)
    east_m, north_m, up_m = to_local(a.point, b.point)
    apart = complex(east_m, north_m)
    ground_a, ground_b = complex(*a.velocity_mps[:2]), complex(*b.velocity_mps[:2])
    turn_a, turn_b = a.turn_rad_s, b.turn_rad_s
    climb_mps = b.velocity_mps[2] - a.velocity_mps[2]
    top_mps = abs(ground_b - ground_a) if turn_a == turn_b else abs(ground_a) + abs(ground_b)
    top_mps2 = abs(ground_a * turn_a) + abs(ground_b * turn_b)
    bend = top_mps**2 + climb_mps**2 + range_m * top_mps2

    time_s = 0.0
    while time_s <= horizon_s:
        moved_a, velocity_a = fly(ground_a, turn_a, time_s)
        moved_b, velocity_b = fly(ground_b, turn_b, time_s)
        flat, height_m = apart + moved_b - moved_a, up_m + climb_mps * time_s
        room = range_m**2 - abs(flat) ** 2 - height_m**2
        if room < 0:
            return time_s
        if not bend:
            break
        slope = (flat.conjugate() * (velocity_b - velocity_a)).real + height_m * climb_mps
        time_s += max((math.sqrt(slope * slope + bend * room) - slope) / bend, _LEAST_STEP_S)
    return math.inf
