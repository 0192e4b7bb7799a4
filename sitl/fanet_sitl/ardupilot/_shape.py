"""The shape of a timed path: its part within a run, its corners, and whether it is a circle."""

import cmath
import heapq
import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from fanet_firmware_bridge.geo import Vector
from fanet_sitl.mobility.body import TimedPoint

_CIRCLE_POINTS = 8
_CIRCLE_TOLERANCE = 0.02


class Circle(NamedTuple):
    centre: Vector
    radius_m: float
    speed_mps: float
    clockwise: bool


def clip(path: Iterable[TimedPoint], duration_s: float) -> list[TimedPoint]:
    """The path from time 0, to `duration_s` or to its own end."""
    points: list[TimedPoint] = []
    for point in path:
        time_s, position = point
        if time_s <= 0:
            points = [point]
            continue
        if not points:
            points = [(0.0, position)]
        elif points[-1][0] < 0:
            points = [(0.0, _between(points[-1], point, 0.0))]
        if time_s >= duration_s:
            return [*points, (duration_s, _between(points[-1], point, duration_s))]
        points.append(point)
    return points


def simplify(
    points: Sequence[TimedPoint], tolerance_m: float, max_legs: int
) -> tuple[list[TimedPoint], float]:
    """Few points that keep the path's place at each time, and the largest error that is left.

    This is Douglas and Peucker's splitting, worst leg first, with each point measured against
    where the leg is at that point's time, so that pauses and changes of speed count as corners.
    """
    last = len(points) - 1
    kept = {0, last}
    legs = [_worst_point(points, 0, last)]
    while -legs[0][0] > tolerance_m and len(legs) < max_legs:
        _, start, split, end = heapq.heappop(legs)
        kept.add(split)
        heapq.heappush(legs, _worst_point(points, start, split))
        heapq.heappush(legs, _worst_point(points, split, end))
    return [points[index] for index in sorted(kept)], -legs[0][0]


def as_circle(points: Sequence[TimedPoint]) -> Circle | None:
    """The level circle that the points go round at a steady speed, at least once, if they do."""
    # The last point was cut from the middle of a chord.
    points = points[:-1]
    if len(points) < _CIRCLE_POINTS:
        return None
    places = [complex(east, north) for _, (east, north, _) in points]
    centre = _fit_centre(places)
    if centre is None or centre in places:
        return None
    radius_m = sum(abs(place - centre) for place in places) / len(places)
    turned = sum(cmath.phase((b - centre) / (a - centre)) for a, b in pairwise(places))
    if abs(turned) < math.tau or points[-1][0] <= 0:
        return None
    rate, height_m = turned / points[-1][0], points[0][1][2]
    for (time_s, position), place in zip(points, places, strict=True):
        turn = cmath.rect(1, rate * time_s)
        error_m = math.hypot(
            abs(centre + (places[0] - centre) * turn - place), position[2] - height_m
        )
        if error_m > _CIRCLE_TOLERANCE * radius_m:
            return None
    return Circle((centre.real, centre.imag, height_m), radius_m, abs(rate) * radius_m, rate < 0)


def _fit_centre(places: Sequence[complex]) -> complex | None:
    """The least-squares solution of |z - c|^2 = r^2, about the mean."""
    mean = sum(places) / len(places)
    offsets = [place - mean for place in places]
    spread = sum(abs(z) ** 2 for z in offsets)
    skew = sum(z * z for z in offsets)
    pull = sum(z * abs(z) ** 2 for z in offsets)
    determinant = spread**2 - abs(skew) ** 2
    if determinant <= 1e-6 * spread**2:
        return None
    return mean + (spread * pull - skew * pull.conjugate()) / determinant


def _worst_point(points: Sequence[TimedPoint], start: int, end: int) -> tuple[float, int, int, int]:
    """A leg as a heap entry: its error negated, its start, its worst point and its end."""
    error_m, split = 0.0, start
    for index in range(start + 1, end):
        time_s, position = points[index]
        off_m = math.dist(position, _between(points[start], points[end], time_s))
        if off_m > error_m:
            error_m, split = off_m, index
    return -error_m, start, split, end


def _between(before: TimedPoint, after: TimedPoint, time_s: float) -> Vector:
    (start_s, (x0, y0, z0)), (end_s, (x1, y1, z1)) = before, after
    share = (time_s - start_s) / (end_s - start_s) if end_s > start_s else 1.0
    return x0 + (x1 - x0) * share, y0 + (y1 - y0) * share, z0 + (z1 - z0) * share
