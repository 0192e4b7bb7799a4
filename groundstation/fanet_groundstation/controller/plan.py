"""All routes for one state of the network (Algorithms 2 and 6)."""

from collections.abc import Collection, Mapping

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
_IDLE_SHARE = 0.05
"""Of what the sink's links can carry."""
_WORTH_CHANGING = 0.9
"""Routes that still work are kept, unless new ones cost less than this share of them."""


def plan_routes(graph: Graph, present: Mapping[int, Mapping[TrafficClass, Hops]]) -> Plan:
    """Each class, from the most urgent, is fitted into the room that those before it leave."""
    order = Order(graph)
    shortest, wider = order.choices(0), order.choices(_DATA_DETOUR_HOPS)
    loads = Loads(graph, order.rank)
    plan: Plan = {node: {} for node in shortest}
    demands = _demands(graph, shortest)
    for key in reversed(TrafficClass):
        demand_mbps = demands[key]
        if key in CONTROL_CLASSES:
            choices, tree = shortest, {node: hops[0] for node, hops in shortest.items()}
        else:
            choices, tree = wider, tree_from_flow(graph.sink, wider, demand_mbps, loads.room_mbps)
        loads.improve(tree, choices, demand_mbps)
        mains = {node: hops[key].main for node, hops in present.items() if key in hops}
        kept = _mended(mains, tree, choices)
        if loads.cost(tree, demand_mbps) >= _WORTH_CHANGING * loads.cost(kept, demand_mbps):
            tree = kept
        else:
            tree |= {node: kept[node] for node in loads.idle(tree, demand_mbps)}
        loads.add(tree, demand_mbps)
        for node, alternate in choose_alternates(graph, order, tree).items():
            plan[node][key] = Hops(main=tree[node], alternate=alternate)
    return plan


def _demands(graph: Graph, nodes: Collection[int]) -> Mapping[TrafficClass, Mapping[int, float]]:
    """An idle network is planned for an even load, so that it is ready when traffic comes."""
    demands = {key: graph.demand_mbps.get(key, {}) for key in TrafficClass}
    sink_mbps = sum(edge.capacity_mbps for edge in graph.edges[graph.sink].values())
    if sum(sum(demand.values()) for demand in demands.values()) >= _IDLE_SHARE * sink_mbps:
        return demands
    even = {node: sink_mbps / len(TrafficClass) / len(nodes) for node in nodes}
    return dict.fromkeys(TrafficClass, even)


def _mended(old: Tree, new: Tree, choices: Choices) -> Tree:
    return {node: old[node] if old.get(node) in choices[node] else new[node] for node in new}
