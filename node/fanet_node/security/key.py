"""The key that all nodes of a mesh share."""

from dataclasses import dataclass, field

KEY_BYTES = 32


@dataclass(frozen=True)
class MeshKey:
    """What one life of a node needs in order to seal its packets."""

    secret: bytes = field(repr=False)
    origin: int
    """64 random bits that differ in each life, whatever the node's seed."""
