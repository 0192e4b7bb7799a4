"""The keys of a scenario file. docs/scenarios.md describes them."""

from typing import Annotated, Any, Literal, Self

from annotated_types import Ge, Le, MaxLen, MinLen
from pydantic import AfterValidator, BaseModel, Field, model_validator

from fanet_hil.probe.datagram import HEADER_BYTES
from fanet_hil.scenario.access import AccessSpec
from fanet_hil.scenario.field import FieldSpec
from fanet_hil.scenario.ground import GroundSpec
from fanet_hil.scenario.mobility import MobilitySpec
from fanet_hil.scenario.vehicle import MavlinkSpec, checked_vehicle
from fanet_node.packet import TrafficClass
from fanet_node.params import Count, NodeId, NonNegative, Positive, PositiveCount
from fanet_node.validation import CONFIG
from fanet_sitl.flight.airframe import Airframe
from fanet_sitl.gps import GpsSettings
from fanet_sitl.mobility.placement import Placement
from fanet_sitl.radio.settings import RadioSettings

FORMAT = 1
MAX_NODES = 10_000
MAX_FLOWS = 50_000
MAX_DURATION_S = 7 * 24 * 3600
MAX_PACKETS_PER_S = 1_000_000
MAX_SEEDS = 10_000
MAX_PAYLOAD_BYTES = 1472
"""What fits a 1500-byte IP datagram."""
MOTION_KEYS = ("position", "mission", "log", "mobility")

Metres = Annotated[float, Ge(-1e7), Le(1e7)]
Position = tuple[Metres, Metres, Metres]
Text = Annotated[str, MinLen(1), MaxLen(4096)]


class Table(BaseModel):
    model_config = CONFIG


class Origin(Table):
    lat: Annotated[float, Ge(-89), Le(89)]
    lon: Annotated[float, Ge(-180), Le(180)]
    alt_m: Annotated[float, Ge(-500), Le(20_000)] | None = None
    """Above sea level. Without it, each mission's home and each log's start is at height 0."""


class Equipment(Table):
    """What `[[node]]` and `[swarm]` have in common."""

    mobility: MobilitySpec | None = None
    airframe: Airframe | None = None
    vehicle: Annotated[Text, AfterValidator(checked_vehicle)] | None = None
    mavlink: MavlinkSpec | None = None
    script: Text | None = None
    """A Python program, such as DroneKit's, that flies it in a live run."""
    script_args: list[str] | None = None
    battery_mah: Annotated[PositiveCount, Le(10**9)] | None = None
    """By default the autopilot's own 3300."""
    protocol: Text | None = None
    """Run this protocol here, whichever the other nodes run."""
    params: dict[str, dict[str, Any]] = {}
    """By protocol, parameters that differ here from its `[protocol.NAME]` table."""


class NodeSpec(Equipment):
    id: NodeId
    name: Text | None = None
    position: Position | None = None
    """Where it stands; with `mobility`, `mission` or `log`, where that is moved to start."""
    mission: Text | None = None
    log: Text | None = None
    log_system_id: Annotated[int, Ge(1), Le(255)] | None = None
    """Which vehicle of a tlog that holds several."""

    @model_validator(mode="after")
    def _moves_one_way(self) -> Self:
        given = [key for key in ("mission", "log", "mobility") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"a node cannot have both {given[0]} and {given[1]}")
        return self

    @property
    def has_motion(self) -> bool:
        return any(getattr(self, key) is not None for key in MOTION_KEYS)


class SwarmSpec(Equipment):
    count: Annotated[PositiveCount, Le(MAX_NODES)] | None = None
    placement: Annotated[Placement, Field(discriminator="kind")] | None = None
    trace: Text | None = None

    @model_validator(mode="after")
    def _is_counted_or_traced(self) -> Self:
        if self.trace is not None:
            if self.count or self.mobility or self.placement:
                raise ValueError("a trace already gives the count, placement and mobility")
        elif self.count is None or not (self.mobility or self.placement):
            raise ValueError("give a trace, or a count with mobility or placement")
        return self


class UserSpec(Table):
    id: NodeId
    """Users and nodes share one range of ids, so that a flow can name either."""
    count: Annotated[PositiveCount, Le(MAX_NODES)] = 1
    """This many users, numbered from `id`."""
    name: Text | None = None
    position: Position | None = None
    mobility: MobilitySpec | None = None
    join_s: NonNegative = 0.0
    leave_s: Positive | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.position is None and self.mobility is None:
            raise ValueError("give a position or mobility")
        if self.name and self.count > 1:
            raise ValueError("a name is for one user, not for a count")
        if self.name and self.name.isdigit():
            raise ValueError(f"the name {self.name!r} would be taken for an id")
        if self.leave_s is not None and self.leave_s <= self.join_s:
            raise ValueError(f"leave_s ({self.leave_s:g}) is not after join_s ({self.join_s:g})")
        return self


class FlowSpec(Table):
    src: NodeId | None = None
    dst: NodeId | None = None
    pairs: Annotated[PositiveCount, Le(MAX_FLOWS)] | Literal["all", "users"] | None = None
    """This many flows, with `src`, `dst` or both drawn at random.

    "all" is one for each node, and "users" one for each user.
    """
    packets_per_s: Annotated[Positive, Le(MAX_PACKETS_PER_S)] = 85.0
    rate_spread: Annotated[NonNegative, Le(10)] = 0.0
    """The standard deviation of each flow's own rate, as a share of `packets_per_s`."""
    bytes: Annotated[int, Ge(HEADER_BYTES), Le(MAX_PAYLOAD_BYTES)] = 1470
    """The UDP payload, or its mean."""
    arrivals: Literal["constant", "poisson"] = "constant"
    sizes: Literal["constant", "exponential", "uniform"] = "constant"
    start_s: NonNegative = 0.0
    stop_s: Positive | None = None
    lifetime_s: Positive | None = None
    """A packet that is older is of no use, and lost as expired."""
    traffic_class: TrafficClass = Field(TrafficClass.DATA, alias="class")
    tool: Literal["probe", "iperf2", "iperf3"] = "probe"
    """What sends it outside the simulator."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        is_even = self.arrivals == self.sizes == "constant" and not self.rate_spread
        if self.tool != "probe" and (self.lifetime_s or not is_even):
            raise ValueError(f"{self.tool} has one rate, one size and no lifetime_s")
        has_both_ends = self.src is not None and self.dst is not None
        if has_both_ends == (self.pairs is not None):
            raise ValueError("give src and dst, or pairs with at most one of them")
        if self.pairs == "users" and self.src is None and self.dst is None:
            raise ValueError('pairs = "users" needs src or dst')
        if has_both_ends and self.src == self.dst:
            raise ValueError(f"src and dst are both node {self.src}")
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError(f"stop_s ({self.stop_s:g}) is not after start_s ({self.start_s:g})")
        return self


class EventSpec(Table):
    at_s: NonNegative
    node: NodeId
    action: Literal["fail", "recover", "battery", "lose-gps", "regain-gps"]
    percent: Annotated[float, Ge(0), Le(100)] | None = None

    @model_validator(mode="after")
    def _has_percent_for_battery(self) -> Self:
        if (self.action == "battery") != (self.percent is not None):
            raise ValueError('action = "battery" and percent go together')
        return self


class ExpectSpec(Table):
    metric: Literal[
        "sent",
        "received",
        "pdr",
        "goodput_mbps",
        "median_delay_ms",
        "outage_s",
        "setup_s",
        "control_packets",
        "control_bytes",
    ]
    min: float | None = None
    max: float | None = None
    protocol: Text | None = None
    """Hold only this protocol's runs to it."""

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is greater than max")
        return self


class ReplaySpec(Table):
    tracks: Text
    """A run folder's tracks.csv. It moves each node that it has rows for."""
    run: Text | None = None
    """Such as "polsr-seed1". By default the first."""


class ScenarioSpec(Table):
    format: Literal[1] = 1
    name: Text | None = None
    description: Text | None = None
    duration_s: Annotated[Positive, Le(MAX_DURATION_S)]
    origin: Origin | None = None
    protocols: Annotated[list[Text], MinLen(1)]
    seed: Annotated[Count, Le(2**32)] = 1
    seeds: Annotated[PositiveCount, Le(MAX_SEEDS)] = 1
    radio: RadioSettings = RadioSettings()
    gps: GpsSettings = GpsSettings()
    mac: dict[str, Any] = {}
    mesh_key: bool | None = None
    """Whether nodes seal their packets with a new shared key. By default only in the field."""
    protocol: dict[str, dict[str, Any]] = {}
    node: Annotated[list[NodeSpec], MaxLen(MAX_NODES)] = []
    swarm: SwarmSpec | None = None
    replay: ReplaySpec | None = None
    ground: GroundSpec | None = None
    field: FieldSpec | None = None
    user: list[UserSpec] = []
    access: AccessSpec | None = None
    flow: list[FlowSpec] = []
    event: list[EventSpec] = []
    expect: list[ExpectSpec] = []
