"""The two scoped floods, each switched on and off."""

import pytest

from fanet_node.address import node_address
from fanet_node.routing.aodv.messages import Request
from fanet_node.routing.rgr.wire import decode_scope
from tests.support.aodv import said
from tests.support.rgr import STILL, Sky

SOURCE, RELAY, TARGET, BEHIND, FAR_BEHIND = 1, 2, 3, 4, 5
LINE = {SOURCE: (0, 0), RELAY: (800, 0), TARGET: (1600, 0), BEHIND: (-700, 0)}
LINE[FAR_BEHIND] = (-1400, 0)
QUIET = {"destination_only": True, "my_route_timeout_s": 3.5, "ttl_start": 3}


def having_talked(protocol, places=LINE, src=SOURCE, **params):
    """The route has expired, and the destination's position is still known along it."""
    sky = Sky(protocol, places, **QUIET, **params)
    sky.stream(src, TARGET, 1)
    sky.run(8)
    for node in sky.nodes.values():
        node.sent.clear()
    return sky


def requests(sky, number):
    found = (each.message for each in said(sky[number], Request))
    return [request for request in found if request.dst == node_address(TARGET)]


def scopes(sky, number=SOURCE):
    return [decode_scope(request.extensions) for request in requests(sky, number)]


def relays(sky):
    return {number for number in sky.nodes if number != SOURCE and requests(sky, number)}


def test_the_first_search_of_all_is_blind():
    for protocol in ("sf1mprgr", "sf2mprgr"):
        sky = Sky(protocol, LINE, **QUIET)
        sky.stream(SOURCE, TARGET, 1)
        assert ({BEHIND, FAR_BEHIND} <= relays(sky), sky.missing()) == (True, 0)


@pytest.mark.parametrize(
    ("method", "relaying"), [("source", {RELAY}), ("none", {RELAY, BEHIND, FAR_BEHIND})]
)
def test_only_nodes_nearer_the_sources_target_relay(method, relaying):
    sky = having_talked("sf1mprgr", scoped_flooding=method)
    sky.stream(SOURCE, TARGET, 1)
    assert (relays(sky), sky.missing()) == (relaying, 0)
    if method == "source":
        assert [scopes(sky, n)[0].distance_m for n in (SOURCE, RELAY)] == [1600, 800]


def test_the_scope_grows_by_a_fifth_five_times_and_then_the_flood_is_blind():
    sky = having_talked("sf1mprgr")
    sky.block(RELAY, TARGET)
    sky.stream(SOURCE, TARGET, 0.25)
    sky.run(15)
    *scoped, blind, blind_again = scopes(sky)
    assert [scope.distance_m for scope in scoped] == [1600, 1920, 2304, 2765, 3318]
    assert [scope.distance_m for scope in scopes(sky, RELAY)[:3]] == [800, 960, 1152]
    assert blind is blind_again is None


@pytest.mark.parametrize(("growth", "sent"), [(0.2, 3), (0, 6)])
def test_a_destination_that_has_moved_behind_the_source_is_found(growth, sent):
    """The node behind is 2300 m from the old position, which is within 1600 m x 1.2 x 1.2."""
    sky = having_talked("sf1mprgr", scope_growth=growth)
    sky.fly(TARGET, STILL, (-1400, 500))
    sky.stream(SOURCE, TARGET, 0.25)
    sky.run(6)
    assert (len(requests(sky, SOURCE)), sky.missing()) == (sent, 0)


@pytest.mark.parametrize(("method", "is_flooded"), [("relays", False), ("source", True)])
def test_relays_scope_the_request_of_a_source_that_knows_no_position(method, is_flooded):
    """Node 7 lies off the way, and knows where the destination is."""
    places = {RELAY: (800, 0), TARGET: (1600, 0), 7: (700, 900)}
    sky = having_talked("sf2mprgr", places, src=7, scoped_flooding=method)
    sky.launch(SOURCE, "sf2mprgr", (0, -300), scoped_flooding=method, **QUIET)
    sky.stream(SOURCE, TARGET, 1)
    assert (relays(sky), sky.missing()) == ({RELAY, 7} if is_flooded else {RELAY}, 0)


def test_a_relay_that_knows_no_position_passes_the_second_kind_on_unchanged():
    sky = having_talked("sf2mprgr")
    sky.stream(SOURCE, TARGET, 1)
    assert scopes(sky, BEHIND) == scopes(sky) == [(1600, 0, None)]


def test_the_second_kind_is_repeated_with_distance_zero_and_then_blindly():
    sky = having_talked("sf2mprgr")
    sky.block(RELAY, TARGET)
    sky.stream(SOURCE, TARGET, 0.25)
    sky.run(15)
    assert [scope and scope.distance_m for scope in scopes(sky)] == [1600, 0, None, None]


def test_a_relay_without_a_fix_relays_and_an_old_position_scopes_nothing():
    sky = having_talked("sf1mprgr")
    sky[BEHIND].locate = lambda now: None
    sky.stream(SOURCE, TARGET, 1)
    assert relays(sky) == {RELAY, BEHIND}
    sky.run(31)
    sky.stream(SOURCE, TARGET, 1)
    assert (scopes(sky)[-1], sky.missing()) == (None, 0)
