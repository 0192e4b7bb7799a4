"""All routes for one state of the network (Algorithms 2 and 6)."""

from collections.abc import Mapping

from fanet_groundstation.controller.alternates import choose_alternates
from fanet_groundstation.controller.balance import Loads, Tree
from fanet_groundstation.controller.flow import tree_from_flow
from fanet_groundstation.controller.graph import Graph
from fanet_groundstation.controller.order import Choices, Order
from fanet_node.packet import TrafficClass
from fanet_node.routing.sdn.router import CONTROL_CLASSES
from fanet_node.telemetry.reports import Hops

Plan = dict[int, dict[TrafficClass, Hops]]
"""For each node that can reach the sink, its hops for each class."""

_DATA_DETOUR_HOPS = 1
"""Data may go sideways, to a node that is as far from the sink as its sender."""
_LEAST_LOAD = 0.5
"""Routes are planned for at least this share of what the sink's links can carry."""
_WORTH_CHANGING = 0.9
"""Routes that still work are kept, unless new ones cost less than this share of them."""


def plan_routes(graph: Graph, present: Mapping[int, Mapping[TrafficClass, Hops]]) -> Plan:
    """Each class, from the most urgent, is fitted into the room that those before it leave."""
    order = Order(graph)
    shortest, wider = order.choices(0), order.choices(_DATA_DETOUR_HOPS)
    loads = Loads(graph, order.rank)
    plan: Plan = {node: {} for node in shortest}
    even_mbps = _even_demand_mbps(graph, len(plan))
    for key in reversed(TrafficClass):
        reported = graph.demand_mbps.get(key, {})
        demand_mbps = {node: reported.get(node, 0) + even_mbps for node in plan}
        allowed = shortest if key in CONTROL_CLASSES else wider
        choices = allowed if reported else shortest  # no detours for traffic that may never come
        if key in CONTROL_CLASSES:
            tree = {node: hops[0] for node, hops in choices.items()}
        else:
            tree = tree_from_flow(graph.sink, choices, demand_mbps, loads.room_mbps)
        loads.improve(tree, choices, demand_mbps)
        mains = {node: hops[key].main for node, hops in present.items() if key in hops}
        kept = _mended(mains, tree, allowed)
        if loads.cost(tree, demand_mbps) >= _WORTH_CHANGING * loads.cost(kept, demand_mbps):
            tree = kept
        else:
            tree |= {node: kept[node] for node in loads.idle(tree, demand_mbps)}
        loads.add(tree, demand_mbps)
        for node, alternate in choose_alternates(graph, order, tree).items():
            plan[node][key] = Hops(main=tree[node], alternate=alternate)
    return plan


def _even_demand_mbps(graph: Graph, nodes: int) -> float:
    """For each node and class, so that a quiet network is spread out before traffic comes."""
    sink_mbps = sum(edge.capacity_mbps for edge in graph.edges[graph.sink].values())
    reported_mbps = sum(sum(demand.values()) for demand in graph.demand_mbps.values())
    return max(_LEAST_LOAD * sink_mbps - reported_mbps, 0) / len(TrafficClass) / max(nodes, 1)


def _mended(old: Tree, new: Tree, choices: Choices) -> Tree:
    return {node: old[node] if old.get(node) in choices[node] else new[node] for node in new}
