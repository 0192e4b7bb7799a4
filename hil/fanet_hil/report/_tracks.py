"""A run's track samples, as a path for each node."""

from itertools import groupby

from fanet_firmware_bridge.geo import Vector
from fanet_hil.results.model import TrackSample


def node_paths(tracks: list[TrackSample]) -> dict[int, list[Vector]]:
    """In order of node and time. A node at rest adds no points."""
    paths: dict[int, list[Vector]] = {}
    for node, samples in groupby(sorted(tracks), key=lambda sample: sample.node):
        positions = ((sample.east_m, sample.north_m, sample.up_m) for sample in samples)
        paths[node] = [position for position, _ in groupby(positions)]
    return paths
