"""The messages of RFC 3626, as decoded.

All receivers of a broadcast share one decoded message and keep its mappings by reference, so
nothing here may be changed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from fanet_firmware_bridge.geo import GeoPoint
from fanet_node.address import Address, Prefix

# Section 18. They are plain integers because an enum's members are slow to reach.
UNSPEC_LINK, ASYM_LINK, SYM_LINK, LOST_LINK = range(4)
NOT_NEIGH, SYM_NEIGH, MPR_NEIGH = range(3)
WILL_NEVER, WILL_ALWAYS = 0, 7
MAX_TTL = 255
SEQUENCE_MASK = 0xFFFF

Costs = Mapping[Address, float]
"""The cost of the link to each of a node's neighbours. A useless link's is infinite."""


class Listing(NamedTuple):
    """What a HELLO says of one neighbour interface."""

    link_type: int
    neighbour_type: int
    report: bytes = b""
    """The link metric's own fields, which follow the address."""


@dataclass(frozen=True, slots=True)
class Hello:
    interval_s: float
    willingness: int
    position: GeoPoint | None
    listings: Mapping[Address, Listing]
    neighbours: Costs
    """Those of `listings` that are symmetric neighbours."""
    status: object = None
    """What the sender says of itself, in a variant that has it."""


@dataclass(frozen=True, slots=True)
class Tc:
    ansn: int
    neighbours: Costs


@dataclass(frozen=True, slots=True)
class Mid:
    interfaces: tuple[Address, ...]


@dataclass(frozen=True, slots=True)
class Hna:
    networks: tuple[Prefix, ...]


ContentT = TypeVar("ContentT", covariant=True)


@dataclass(frozen=True, slots=True)
class Message(Generic[ContentT]):
    originator: Address
    sequence: int
    mark: str
    """The sequence number as one character, for the duplicate set."""
    validity_s: float
    content: ContentT
    """None if the type is unknown."""
    relayed: bytes | None
    """The whole message as a relay sends it on, or None if it may go no further."""


class Datagram(NamedTuple):
    """An OLSR packet."""

    sequence: int
    hellos: tuple[Message[Hello], ...]
    flooded: tuple[Message[object], ...]
