"""The mobility models that a scenario can name.

Each has `points(start, rng)`, which gives a path for `PathBody`: lazily, from time 0, and without
end where the model has none. `start` is the node's position or placement, if it has one.
"""

from fanet_sitl.mobility._gauss_markov import GaussMarkov
from fanet_sitl.mobility._patterns import Circle, Scan, Waypoints
from fanet_sitl.mobility._roaming import RandomWaypoint
from fanet_sitl.mobility._smooth_turn import SmoothTurn

__all__ = [
    "Circle",
    "GaussMarkov",
    "MobilityModel",
    "RandomWaypoint",
    "Scan",
    "SmoothTurn",
    "Waypoints",
]

MobilityModel = RandomWaypoint | SmoothTurn | GaussMarkov | Circle | Scan | Waypoints
