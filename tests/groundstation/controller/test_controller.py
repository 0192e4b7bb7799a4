from itertools import count

from fanet_groundstation.controller.controller import Controller
from fanet_node.packet import TrafficClass
from fanet_node.routing.sdn.params import SdnParams
from fanet_node.telemetry.commands import RouteUpdate, SyncRequired, UserUpdate
from fanet_node.telemetry.reports import Neighbour, SdnState, User
from fanet_node.telemetry.topics import parse_topic
from tests.support.telemetry import Ground, report

# 4 reaches the sink through 2, or else through 5 and 3. 6 hears only the sink.
LINKS = {1: [2, 3, 6], 2: [1, 4], 3: [1, 5], 4: [2, 5], 5: [3, 4], 6: [1]}


class Swarm(Ground):
    def __init__(self, expected=LINKS):
        super().__init__()
        self.controller = Controller(self.station, SdnParams(), expected)
        self.hops, self.obeyed, self.numbers = {}, {}, count(1)

    def tell(self, *nodes, **fields):
        for node in nodes:
            neighbours = [Neighbour(node=other, hellos=30) for other in LINKS[node]]
            state = SdnState(hops=self.hops.get(node, {}))
            usual = {"neighbours": neighbours, "sdn": state, "obeyed": self.obeyed.get(node, {})}
            self.hear(node, report(next(self.numbers), **usual | fields))

    def updated(self, obey=True):
        """The nodes that are sent routes within a second."""
        self.run(1)
        nodes = []
        for topic, payload, _ in self.outbox:
            _, node, kind = parse_topic(topic)
            if kind == RouteUpdate.kind:
                nodes.append(node)
                if obey:
                    update = RouteUpdate.decode(payload)
                    self.hops[node], self.obeyed[node] = update.hops, {kind: update.seq}
        self.outbox.clear()
        return sorted(nodes)

    def mains(self, node):
        return {self.hops[node][key].main for key in TrafficClass}


def routed():
    swarm = Swarm()
    swarm.tell(*LINKS)
    assert swarm.updated() == [2, 3, 4, 5, 6]
    return swarm


def test_only_changed_routes_are_sent():
    swarm = routed()
    swarm.tell(*LINKS)
    assert swarm.updated() == []
    swarm.tell(2, power="low")
    updated = swarm.updated()
    assert (4 in updated, 6 in updated, swarm.mains(4)) == (True, False, {5})


def test_a_silent_node_is_routed_round():
    swarm = routed()
    swarm.run(30)
    swarm.tell(1, 3, 4, 5, 6)
    swarm.run(10)
    swarm.updated()
    assert (swarm.mains(4), 2 in swarm.controller.plan) == ({5}, False)


def test_a_node_that_no_neighbour_hears_is_lost_at_once_and_asked_when_one_does():
    swarm = routed()
    swarm.tell(1, neighbours=[Neighbour(node=3, hellos=30)])
    assert [node for node, state in swarm.station.nodes.items() if state.lost] == [6]
    swarm.tell(1)
    assert len(swarm.outbox.decoded(SyncRequired)) == 1


def test_routes_are_sent_again_to_a_node_that_missed_them_or_has_restarted():
    swarm = Swarm()
    swarm.tell(*LINKS)
    swarm.updated(obey=False)
    swarm.tell(4)
    assert swarm.updated() == []  # they may be on their way
    swarm.run(10)
    swarm.tell(4)
    assert swarm.updated() == [4]
    swarm.tell(4, boot=2, sdn=SdnState(), obeyed={})
    assert swarm.updated() == [4]


def test_a_restarted_controller_adopts_the_routes_that_the_nodes_have():
    second = Swarm()
    second.hops = routed().hops
    second.tell(*LINKS)
    assert (second.updated(), second.controller.plan) == ([], second.hops)


def test_a_node_that_sends_no_discover_delays_the_others_little_and_is_marked_lost():
    swarm = Swarm(expected=[*LINKS, 7])
    swarm.tell(*LINKS)
    assert swarm.updated() == []
    swarm.run(3)
    assert swarm.updated() == [2, 3, 4, 5, 6]
    swarm.run(86)
    assert swarm.station.events[-1][:3] == (90, "lost", 7)


def test_the_sink_learns_at_once_who_serves_a_user():
    swarm = routed()
    swarm.tell(4, users=[User(id="ann", address="10.78.0.1")])
    assert swarm.outbox[0].topic == "fanet/v1/command/1/users"
    assert swarm.outbox.decoded(UserUpdate)[0].served_by == {"10.78.0.1": 4}
