"""Where the nodes of a swarm start."""

import math
from dataclasses import dataclass
from random import Random
from typing import Literal

from fanet_firmware_bridge.geo import Vector
from fanet_node.params import NonNegative, Positive, PositiveCount
from fanet_sitl.mobility._space import Rectangle, Span, check_spans, draw, moved


@dataclass(frozen=True, kw_only=True)
class _Placement:
    altitude_m: Span = 0.0
    """An altitude, or [lowest, highest] to draw each node's from."""

    def __post_init__(self) -> None:
        check_spans(altitude_m=self.altitude_m)

    def _above(self, ground: tuple[float, float], rng: Random) -> Vector:
        return *ground, draw(self.altitude_m, rng)


@dataclass(frozen=True, kw_only=True)
class Grid(_Placement):
    """Rows filled from west to east, the southernmost first."""

    kind: Literal["grid"] = "grid"
    """The placement's name."""
    spacing_m: Positive
    """The distance between neighbours."""
    columns: PositiveCount | None = None
    """Nodes in a row. By default the grid is as square as it can be."""
    corner: tuple[float, float] = (0.0, 0.0)
    """Where the first node is."""

    def positions(self, count: int, rng: Random) -> list[Vector]:
        columns = self.columns or math.ceil(math.sqrt(count))
        west, south = self.corner
        return [
            self._above((west + column * self.spacing_m, south + row * self.spacing_m), rng)
            for row, column in (divmod(index, columns) for index in range(count))
        ]


@dataclass(frozen=True, kw_only=True)
class Line(_Placement):
    """Evenly along a straight line."""

    kind: Literal["line"] = "line"
    """The placement's name."""
    spacing_m: Positive
    """The distance between neighbours."""
    heading_deg: float = 90.0
    """The compass bearing of each node from the one before."""
    start: tuple[float, float] = (0.0, 0.0)
    """Where the first node is."""

    def positions(self, count: int, rng: Random) -> list[Vector]:
        heading_rad = math.radians(self.heading_deg)
        return [
            moved(self._above(self.start, rng), heading_rad, index * self.spacing_m)
            for index in range(count)
        ]


@dataclass(frozen=True, kw_only=True)
class Disc(_Placement):
    """At random, uniformly over a disc."""

    kind: Literal["disc"] = "disc"
    """The placement's name."""
    radius_m: Positive
    """The disc's radius."""
    centre: tuple[float, float] = (0.0, 0.0)
    """The disc's centre."""

    def positions(self, count: int, rng: Random) -> list[Vector]:
        return [
            moved(
                self._above(self.centre, rng),
                rng.uniform(0, math.tau),
                self.radius_m * math.sqrt(rng.random()),
            )
            for _ in range(count)
        ]


@dataclass(frozen=True, kw_only=True)
class Box(_Placement):
    """At random, uniformly over a rectangle."""

    kind: Literal["box"] = "box"
    """The placement's name."""
    area_m: tuple[NonNegative, NonNegative]
    """The rectangle's size, east and north."""
    corner: tuple[float, float] = (0.0, 0.0)
    """Its south-west corner."""

    def positions(self, count: int, rng: Random) -> list[Vector]:
        area = Rectangle.at(self.corner, self.area_m)
        return [area.random_point(self.altitude_m, rng) for _ in range(count)]


Placement = Grid | Line | Disc | Box
