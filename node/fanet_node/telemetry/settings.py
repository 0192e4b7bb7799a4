"""What a node and the ground station must agree on."""

from dataclasses import dataclass
from typing import Annotated

from annotated_types import Ge, Le

from fanet_node.params import Count, Interval, NodeId

Percent = Annotated[float, Ge(0), Le(100)]


@dataclass(frozen=True)
class TelemetrySettings:
    sink: NodeId = 1
    """The node at which the broker and the ground station are."""
    sync_timeout_s: Interval = 1.0
    """SYNC_TIMEOUT: the longest time between a node's reports."""
    power_low_percent: Percent = 15.0
    """POWER_LOW: routes avoid a UAV with no more charge than this."""
    power_critical_percent: Percent = 7.0
    """POWER_CRITICAL: its users leave."""
    reported_routes: Count = 16
    """How many routes a report lists: that to the sink first, then the shortest."""

    def __post_init__(self) -> None:
        if self.power_critical_percent > self.power_low_percent:
            raise ValueError("power_critical_percent is above power_low_percent")
