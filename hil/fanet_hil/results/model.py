"""The results of a run, the same for every world. docs/results.md defines each figure."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from fanet_groundstation.state import Event

FORMAT = 1
OUTAGE_DLR = 0.2
"""A second with a greater datagram loss rate is an outage."""

World = Literal["sim", "live", "field"]


def run_label(protocol: str, seed: int | str) -> str:
    """Names a run's files in the run folder."""
    return f"{protocol}-seed{seed}"


class Figures(BaseModel):
    """What is measured for one flow, and for all flows together."""

    model_config = ConfigDict(populate_by_name=True, extra="allow")

    sent: int
    received: int
    pdr: float | None
    """None when nothing was sent."""
    goodput_mbps: float
    median_delay_ms: float | None
    """None when nothing arrived."""
    outage_s: int
    setup_s: float | None = None
    """From the start of the traffic to the first arrival."""
    lost: dict[str, int]


class FlowSummary(Figures):
    src: int
    dst: int
    traffic_class: str = Field(validation_alias="class", serialization_alias="class")


class Handover(BaseModel):
    """One interruption of a user's service."""

    model_config = ConfigDict(populate_by_name=True)

    user: int | str
    from_node: int | None = Field(alias="from")
    """None for a user that had no UAV."""
    to: int | None
    """None for a user that is lost."""
    reason: str
    gap_s: float
    time_s: float = 0.0
    """When the gap began."""
    finished: bool = True
    """False if the run ended or the user left first, so that the gap is a lower bound."""


class Overhead(BaseModel):
    """The control traffic of one message type."""

    packets: int
    """Those that held at least one such message."""
    messages: int
    bytes: int
    """With the messages' share of their packets' headers."""


class RunSummary(Figures):
    protocol: str
    seed: int
    world: World
    duration_s: float
    """How much of the scenario ran."""
    interrupted: bool = False
    wall_s: float
    overloaded: bool | None = None
    """Live runs only: the machine, not the protocol, shaped the result."""
    lateness_ms: dict[str, float] | None = None
    """Live runs only: how far behind the wall clock the medium ran."""
    control_packets: int
    control_bytes: int
    control_by_type: dict[str, Overhead] = {}
    counters: dict[str, int] = {}
    flows: list[FlowSummary]
    handovers: list[Handover] = []
    sink: int | None = None
    """The node of the ground station, if there is one."""
    link_ranges_m: list[float] | None = None
    """How far 90, 50 and 10 % of full frames get through at the first attempt."""
    missed_expectations: list[str] = []


class Second(NamedTuple):
    """The datagrams that one flow sent in one second of the run."""

    flow: int
    """An index into the run's `flows`."""
    second: int
    sent: int
    received: int
    dlr: float
    goodput_mbps: float
    mean_delay_ms: float | None
    mean_hops: float | None
    distance_m: float | None
    """Between source and destination, in the middle of the second."""


class RouteChange(NamedTuple):
    """A node began to send a flow's packets to another neighbour."""

    time_s: float
    flow: int
    node: int
    old_next_hop: int | None
    """None for the first packet of the flow at this node."""
    new_next_hop: int


class TrackSample(NamedTuple):
    node: int
    time_s: float
    east_m: float
    north_m: float
    up_m: float


class UserSample(NamedTuple):
    user: int
    time_s: float
    east_m: float
    north_m: float
    up_m: float
    node: int | None
    """The UAV that it is associated with."""
    signal_dbm: float | None
    lost: bool


class CellSample(NamedTuple):
    """An access point that is open."""

    node: int
    time_s: float
    tx_power_dbm: float
    range_m: float
    """The straight distance to which it is heard, without shadowing."""


class SlotRun(NamedTuple):
    """Adjoining data slots that one link booked in a TDMA frame."""

    time_s: float
    """When the frame began."""
    data_slots: int
    """In the whole frame."""
    src: int
    dst: int
    first_slot: int
    slots: int
    piggyback: bool


class ChannelUse(NamedTuple):
    """The shares of time in which a TDMA node exchanged packets."""

    node: int
    sending: float
    receiving: float


@dataclass
class Run:
    """One protocol on one seed."""

    summary: RunSummary
    seconds: list[Second] = field(default_factory=list)
    route_changes: list[RouteChange] = field(default_factory=list)
    tracks: list[TrackSample] = field(default_factory=list)
    users: list[UserSample] = field(default_factory=list)
    cells: list[CellSample] = field(default_factory=list)
    schedule: list[SlotRun] = field(default_factory=list)
    channel_use: list[ChannelUse] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    source: str = ""
    """Tells its folder from the others, where several are shown side by side."""

    @property
    def name(self) -> str:
        return self.summary.protocol + (f" ({self.source})" if self.source else "")


@dataclass
class Results:
    """All that a run folder holds."""

    scenario: dict[str, Any]
    """The resolved scenario, as its TOML file reads."""
    runs: list[Run]
