import math
from itertools import pairwise, permutations
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fanet_sitl.clock import Clock
from fanet_sitl.mobility.body import PathBody
from fanet_sitl.radio.channel import RangeChannel
from fanet_sitl.radio.medium import Medium
from fanet_sitl.radio.settings import RadioSettings
from fanet_sitl.radio.space import Space
from fanet_sitl.radio.truth import TrueTopology


def wandering(random, side_m, jumps):
    time_s, points = 0.0, []
    while time_s < 10:
        points.append((time_s, tuple(random.uniform(-side_m, side_m) for _ in range(3))))
        time_s += 0 if jumps and random.random() < 0.2 else random.uniform(1, 20)
    return [*points, (time_s, (0.0, 0.0, 0.0))]


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([150, 500]), st.booleans())
def test_the_index_finds_exactly_those_in_range(seed, side_m, jumps):
    random = Random(seed)
    paths = [wandering(random, side_m, jumps) for _ in range(20)]
    space = Space(RangeChannel(250), None)
    places = [space.add(number, PathBody(path)) for number, path in enumerate(paths)]
    twins = [PathBody(path) for path in paths]
    for time_s in sorted(random.uniform(0, 10) for _ in range(300)):
        sender = random.randrange(4)
        at = [twin.position(time_s) for twin in twins]
        expected = {n for n in range(20) if n != sender and math.dist(at[n], at[sender]) <= 250}
        assert {station for station, _ in space.links(places[sender], time_s)} == expected


def test_kept_strengths_stay_within_a_tenth_of_a_decibel():
    channel = RadioSettings(channel="log-distance").make_channel()
    space = Space(channel, None)
    still = space.add("still", PathBody([(0, (0, 0, 0))]))
    space.add("moving", PathBody([(0, (5, 0, 0)), (3, (95, 0, 0))]))
    for step in range(3000):
        ((_, snr),) = space.links(still, step / 1000)
        assert snr == pytest.approx(channel.mean_snr(5 + step * 0.03, 0), rel=0.023)


def medium_at(points, **radio):
    bodies = {n: PathBody([(0, (*point, 0))]) for n, point in enumerate(points, 1)}
    return Medium(Clock(), RadioSettings(**radio), bodies, seed=1)


def test_shadowing_is_the_same_both_ways_and_changes_with_time():
    medium, seen = medium_at([(0, 0), (200, 0)]), set()
    for second in range(10):
        medium.clock.run_until(second)
        assert medium.neighbours(1)[0][1] == medium.neighbours(2)[0][1]
        seen.add(medium.neighbours(1)[0][1])
    assert len(seen) == 10


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_the_oracles_path_is_as_reliable_as_the_best_of_all_paths(seed):
    random = Random(seed)
    points = [(random.uniform(0, 700), random.uniform(0, 400)) for _ in range(6)]
    medium = medium_at(points, shadowing_db=0, fading="rayleigh", attempts=2)
    channel, rate = medium.air.channel, medium.air.phy.data

    def delivery(a, b):
        snr, fades = (
            channel.mean_snr(math.dist(points[a - 1], points[b - 1]), 0),
            channel.fades[2::4],
        )
        return 1 - (1 - sum(rate.success(snr * fade, 1500) for fade in fades) / len(fades)) ** 2

    links = {pair: delivery(*pair) for pair in permutations(range(1, 7), 2)}

    def reliability(path):
        return math.prod(links[hop] for hop in pairwise(path))

    middles = (middle for count in range(5) for middle in permutations(range(2, 6), count))
    best = max(reliability((1, *middle, 6)) for middle in middles)
    routes, path = TrueTopology(medium).routes_to(6), [1]
    while path[-1] in routes:
        path.append(routes[path[-1]].next_hop)
    assert (reliability(path) if path[-1] == 6 else 0) == pytest.approx(best, abs=0.02)


def test_the_oracle_avoids_a_failed_node():
    medium = medium_at([(0, 0), (200, 0), (400, 0)], channel="range", range_m=250)
    table = TrueTopology(medium).routes_from(1)
    assert dict(table) == {2: (2, 1), 3: (2, 2)}
    medium.cards[2].switch(False)
    medium.clock.run_until(0.1)
    assert dict(table) == {}
