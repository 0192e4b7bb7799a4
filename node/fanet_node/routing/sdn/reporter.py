"""What `sdn` adds to a node's reports, and which changes set SYNC_REQUIRED (section 3.1.6)."""

import math
from collections import Counter, deque
from itertools import dropwhile
from typing import Any

from fanet_node.host import Host
from fanet_node.packet import TrafficClass
from fanet_node.routing.sdn.neighbours import Neighbours
from fanet_node.routing.sdn.params import SdnParams
from fanet_node.telemetry.agent import TelemetryAgent
from fanet_node.telemetry.reports import Hops, SdnState

_TICK_S = 1.0
_DEMAND_TICKS = 10
_CALM_S = 3.0
"""After a report, only the loss of a next hop is worth another within this time."""
_SIGNAL_STEP_DB = 6.0


class Reporter:
    def __init__(
        self,
        host: Host,
        params: SdnParams,
        agent: TelemetryAgent,
        neighbours: Neighbours,
        hops: dict[TrafficClass, Hops],
    ) -> None:
        self.offered_bytes: Counter[TrafficClass] = Counter()
        """In this tick. The router adds to it."""
        self._host, self._params, self._agent = host, params, agent
        self._neighbours, self._hops = neighbours, hops
        self._ticks: deque[Counter[TrafficClass]] = deque(maxlen=_DEMAND_TICKS)
        self._told_neighbours: dict[int, float | None] = {}
        self._told_demand: dict[TrafficClass, float] = {}
        self._told_s = math.inf
        agent.add_source(self._fields)

    def start(self) -> None:
        backoff_s = self._host.random.uniform(0, self._params.discover_backoff_s)
        self._agent.keep_quiet(self._params.discovery_s + backoff_s)
        self._agent.sync_required("discover")
        self._host.call_later(_TICK_S + backoff_s % _TICK_S, self._tick)

    def _fields(self) -> dict[str, Any]:
        self._told_s = self._host.now()
        self._told_neighbours = self._neighbours.present()
        self._told_demand = self._demand_mbps()
        return {
            "neighbours": [self._neighbours.describe(n) for n in sorted(self._told_neighbours)],
            "sdn": SdnState(hops=self._hops, demand_mbps=self._told_demand),
        }

    def _demand_mbps(self) -> dict[TrafficClass, float]:
        """The mean since the first recent tick with traffic, so that a new flow shows in full."""
        ticks = list(dropwhile(lambda tick: not tick, self._ticks))
        if len(ticks) > 1 and len(ticks) < len(self._ticks):
            del ticks[0]  # the flow began within it
        total = sum(ticks, Counter[TrafficClass]())
        return {key: round(8e-6 * size / len(ticks) / _TICK_S, 5) for key, size in total.items()}

    def _tick(self) -> None:
        self._host.call_later(_TICK_S, self._tick)
        self._ticks.append(self.offered_bytes)
        self.offered_bytes = Counter()
        if self._told_s < math.inf and (reason := self._news()):
            self._agent.sync_required(reason)

    def _news(self) -> str | None:
        present, told = self._neighbours.present(), self._told_neighbours
        mains = {hops.main for hops in self._hops.values()}
        if mains & (told.keys() - present.keys()):
            return "next hop lost"
        if self._host.now() - self._told_s < _CALM_S:
            return None
        if present.keys() != told.keys():
            return "neighbours"
        if any(_has_moved(present.get(node), told.get(node)) for node in mains):
            return "signal"
        return "traffic" if self._demand_has_changed() else None

    def _demand_has_changed(self) -> bool:
        demand, told = self._demand_mbps(), self._told_demand
        return any(
            abs(demand.get(key, 0) - told.get(key, 0))
            > max(self._params.demand_step_mbps, told.get(key, 0) / 2)
            for key in TrafficClass
        )


def _has_moved(signal_dbm: float | None, told_dbm: float | None) -> bool:
    if signal_dbm is None or told_dbm is None:
        return False
    return abs(signal_dbm - told_dbm) > _SIGNAL_STEP_DB
