"""`olsr-etx` and `polsr`. Equations are those of Rosati et al., worked by hand."""

import math
import struct
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fanet_firmware_bridge.fix import Fix
from fanet_firmware_bridge.geo import GeoPoint, to_geo
from fanet_node.address import node_address, node_id
from fanet_node.routing.olsr.etx import ETX_CODEC, etx_cost
from fanet_node.routing.olsr.messages import MPR_NEIGH
from fanet_node.routing.olsr.predictive import predictive_codec, speed_weighted_cost
from fanet_node.routing.olsr.router import EtxRouter, PredictiveRouter
from tests.node.routing.olsr.talk import (
    HALF_S,
    SYM,
    addresses,
    groups,
    lone,
    message,
    next_hello,
    own_tcs,
    raw_sent,
    swarm,
    table,
    tell,
)

ORIGIN = GeoPoint(46.5, 6.5, 400.0)  # exact in single precision
POLSR_CODEC = predictive_codec(0.2)


def report(ours, theirs, speed_cmps=0):
    return struct.pack("!BBh", ours, theirs, speed_cmps)


def lq_hello(origin, ratios):
    listed = b"".join(groups({SYM: [node]}, report(it, it)) for node, it in ratios.items())
    return message(201, origin, bytes([0, 0, HALF_S, 3]) + listed, ttl=1)


def lq_tc(origin, ratios):
    listed = b"".join(addresses([node], report(it, 255)) for node, it in ratios.items())
    return message(202, origin, bytes([0, 1, 255, 255]) + listed)


def polsr_hello(up_m):
    head = struct.pack("!hBBff", int((ORIGIN.alt_m + up_m) * 2), 0x04, 3, ORIGIN.lat, ORIGIN.lon)
    return message(211, 2, head + groups({SYM: [1]}, report(255, 255)), ttl=1)


def reported(node, codec, neighbour=2):
    """Our ratio, theirs and the speed, from the next HELLO."""
    return struct.unpack("!BBh", next_hello(node, codec).listings[node_address(neighbour)].report)


def fly(node, east_m, north_m=0.0, east_mps=0.0, fixes_per_s=5):
    def locate(now):
        time_s = math.floor(now * fixes_per_s) / fixes_per_s
        return Fix(time_s, to_geo(ORIGIN, (east_m + east_mps * time_s, north_m, 0.0)))

    node.locate = locate


@pytest.mark.parametrize(
    ("silence_s", "ratio"), [(0.7, 0.488), (0.8, 0.488 * 0.8), (1.3, 0.488 * 0.8**2)]
)
def test_equation_2_with_losses_found_after_one_and_a_half_intervals(silence_s, ratio):
    node = lone(EtxRouter, quick_start=False, hello_interval_s=0.02)
    for pause_s in 0.5, 0.5, silence_s:  # 0.2, 0.36, 0.488
        tell(node, 2, lq_hello(2, {1: 200}))
        node.network.run(pause_s)
    assert reported(node, ETX_CODEC) == (round(255 * ratio), 200, 0)


def test_quick_start_weights_the_first_twelve_hellos_by_a_quarter():
    node = lone(EtxRouter, alpha=0.05, hello_interval_s=0.02)
    for _ in range(14):
        tell(node, 2, lq_hello(2, {1: 255}))
        node.network.run(0.5)
    assert reported(node, ETX_CODEC)[0] == round(255 * (1 - 0.75**12 * 0.95**2))


def test_the_parts_of_a_split_hello_are_one_sample():
    node = lone(EtxRouter, hello_interval_s=0.02)
    tell(node, 2, lq_hello(2, {1: 200}))
    tell(node, 2, lq_hello(2, {3: 100}))
    assert reported(node, ETX_CODEC) == (64, 200, 0)
    node.network.run(0.5)
    tell(node, 2, lq_hello(2, {3: 100}))
    assert reported(node, ETX_CODEC) == (112, 0, 0)


def test_equations_1_and_4():
    assert etx_cost(report(204, 102)) == pytest.approx(1 / (0.8 * 0.4))
    assert speed_weighted_cost(0.2, report(204, 102, 1200)) == pytest.approx(34.447, abs=1e-3)
    assert speed_weighted_cost(0.2, report(255, 255, -1200)) == pytest.approx(0.0907, abs=1e-4)
    assert etx_cost(report(25, 255)) == speed_weighted_cost(0.2, report(255, 25, -900)) == math.inf
    for speed_cmps in -32768, 32767:
        assert 0 < speed_weighted_cost(1e6, report(255, 255, speed_cmps)) < math.inf


def test_a_link_too_poor_to_use_is_neither_routed_over_nor_advertised():
    node = lone(EtxRouter)
    for _ in range(6):
        tell(node, 2, lq_hello(2, {1: 255}))
        tell(node, 3, lq_hello(3, {1: 20}))
        node.network.run(0.5)
    assert set(table(node)) == own_tcs(node, ETX_CODEC)[-1][2] == {2}


def test_a_link_that_only_one_end_advertises_is_not_used():
    node = lone(EtxRouter)
    tell(node, 2, lq_hello(2, {1: 255}), lq_tc(2, {3: 255, 4: 255}), lq_tc(3, {2: 255}))
    tell(node, 2, lq_tc(4, {3: 255}))
    assert set(table(node)) == {2, 3}


@pytest.mark.parametrize(("coverage", "mprs"), [(1, {3}), (2, {2, 3})])
def test_mprs_are_the_relays_on_the_cheapest_paths_even_to_a_poor_neighbour(coverage, mprs):
    node = lone(EtxRouter, mpr_coverage=coverage, quick_start=False, alpha=1)
    for number, to_5 in (2, 200), (3, 250), (4, 150):
        tell(node, number, lq_hello(number, {1: 255, 5: to_5}))
    tell(node, 5, lq_hello(5, {1: 50}))
    listings = next_hello(node, ETX_CODEC).listings
    assert {node_id(to) for to, it in listings.items() if it.neighbour_type == MPR_NEIGH} == mprs


@given(st.dictionaries(st.sampled_from(list(permutations(range(1, 7), 2))), st.integers(26, 255)))
def test_routes_cost_the_least_of_all_paths(one_way):
    ratios = {(b, a): 255 for a, b in one_way} | one_way
    node = lone(EtxRouter, quick_start=False, alpha=1)
    for neighbour in (b for a, b in ratios if a == 1):
        tell(node, neighbour, lq_hello(neighbour, {1: ratios[1, neighbour]}))
        for origin in range(2, 7):
            tell(
                node,
                neighbour,
                lq_tc(origin, {b: r for (a, b), r in ratios.items() if a == origin}),
            )
    costs = {}
    for path in (path for hops in range(1, 6) for path in permutations(range(2, 7), hops)):
        steps = list(zip((1, *path), path, strict=False))
        if all(step in ratios for step in steps):
            key = (path[-1], path[0], len(path))
            costs[key] = min(costs.get(key, math.inf), sum(255 / ratios[step] for step in steps))
    assert set(table(node)) == {dst for dst, _, _ in costs}
    for dst, route in table(node).items():
        least = min(cost for key, cost in costs.items() if key[0] == dst)
        assert costs[(dst, *route)] == pytest.approx(least)


def test_two_good_hops_beat_one_lossy_hop():
    network = swarm(EtxRouter, (1, 2, 3), alpha=0.05)
    network.link(1, 3, delivery=0.4)
    network.run(40)
    assert table(network[1])[3] == (2, 2)


def test_fisheye_limits_most_tcs_after_the_first_32():
    network = swarm(EtxRouter, (1, 2), fisheye=True)
    network.run(55)
    ttls = [data[8] for data in raw_sent(network[1]) if data[0] == 202]
    assert ttls[:40] == [255] * 32 + [2, 8, 2, 16, 2, 8, 2, 255]


def test_polsr_starts_equation_2_with_its_own_alpha():
    node = lone(PredictiveRouter)
    tell(node, 2, polsr_hello(0))
    assert reported(node, POLSR_CODEC)[0] == round(255 * 0.05)


def test_equations_5_and_6():
    node = lone(PredictiveRouter, gamma=0.25, hello_interval_s=0.02)
    fly(node, 0)
    # Instant speeds of 12, 4 and -20 m/s.
    for time_s, up_m, speed_mps in (1, 100, 0), (2, 112, 3), (4, 120, 3.25), (4.5, 110, -2.5625):
        node.network.clock.run_until(time_s)
        tell(node, 2, polsr_hello(up_m))
        assert reported(node, POLSR_CODEC)[2] == round(100 * speed_mps)


@pytest.mark.parametrize("fault", ["theirs missing", "ours missing", "ours stale"])
def test_without_a_fresh_fix_at_either_end_a_link_costs_plain_etx(fault):
    network = swarm(PredictiveRouter, (1, 2), quick_start=True)
    fly(network[1], 0)
    fly(network[2], 100, east_mps=12)
    network.run(30)
    assert next_hello(network[1], POLSR_CODEC).neighbours[node_address(2)] > 5
    last = network[1].fix() if fault == "ours stale" else None
    network[2 if fault == "theirs missing" else 1].locate = lambda now: last
    network.run(3)
    for number, other in (1, 2), (2, 1):
        ours, theirs, speed = reported(network[number], POLSR_CODEC, other)
        assert speed == 0 and min(ours, theirs) > 250
        assert table(network[number]) == {other: (other, 1)}


@pytest.mark.parametrize("fixes_per_s", [1, 5])
def test_repeated_and_rounded_positions_average_out(fixes_per_s):
    network = swarm(PredictiveRouter, (1, 2))
    fly(network[1], 0)
    fly(network[2], 3000, east_mps=-12, fixes_per_s=fixes_per_s)
    network.run(100)
    assert reported(network[1], POLSR_CODEC)[2] / 100 == pytest.approx(-12, abs=0.8)


@pytest.mark.parametrize(("beta", "route"), [(0.2, (2, 2)), (0.0, (3, 1))])
def test_polsr_leaves_a_stretching_link_while_it_is_still_perfect(beta, route):
    network = swarm(PredictiveRouter, (1, 2, 3, 1), beta=beta)
    fly(network[1], -20, east_mps=-12)
    fly(network[2], -250, north_m=30)
    fly(network[3], 0)
    network.run(15)
    assert table(network[1])[3] == route
    assert table(network[3])[1] == (route[0] if beta else 1, route[1])
