import math
from itertools import islice, pairwise, takewhile
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from fanet_sitl.mobility.body import PathBody
from fanet_sitl.mobility.models import (
    Circle,
    GaussMarkov,
    MobilityModel,
    RandomWaypoint,
    Scan,
    SmoothTurn,
    Waypoints,
)

AREA = {"area_m": (2000, 1000), "corner": (-500, 300), "speed_mps": (20, 50)}
ROAMING = [RandomWaypoint, SmoothTurn, GaussMarkov]


def fly(model, until_s, start=None, seed=1):
    return list(takewhile(lambda point: point[0] <= until_s, model.points(start, Random(seed))))


def legs(path):
    """The speed and compass heading of each leg that takes time, and its duration."""
    steps = np.diff([(time_s, *position) for time_s, position in path], axis=0)
    assert (steps[:, 0] >= 0).all()
    span_s, east, north, up = steps[steps[:, 0] > 1e-6].T
    return np.sqrt(east**2 + north**2 + up**2) / span_s, np.unwrap(np.arctan2(east, north)), span_s


def in_area(position):
    return -500 <= position[0] <= 1500 and 300 <= position[1] <= 1300


@pytest.mark.parametrize("kind", ROAMING)
@given(seed=st.integers(0, 10_000))
def test_roaming_never_leaves_the_area(kind, seed):
    path = fly(kind(**AREA, altitude_m=(80, 120)), 400, seed=seed)
    assert path[0][0] == 0
    assert all(in_area(position) and 80 <= position[2] <= 120 for _, position in path)


@pytest.mark.parametrize("kind", ROAMING)
def test_roaming_visits_the_whole_area_and_a_seed_fixes_the_flight(kind):
    model = kind(**AREA)
    path = fly(model, 10_000)
    assert len({((east + 500) // 667, (north - 300) // 334) for _, (east, north, _) in path}) == 9
    assert path == fly(model, 10_000)
    assert path[:5] != fly(model, 1000, seed=2)[:5]


@pytest.mark.parametrize("kind", ROAMING)
def test_a_node_that_starts_outside_flies_in_at_its_own_altitude(kind):
    path = fly(kind(**AREA), 1000, start=(-3000, 0, 75))
    assert path[0] == (0, (-3000, 0, 75))
    assert max(legs(path)[0]) < 60
    assert all(in_area(position) for time_s, position in path if time_s > 300)
    assert {position[2] for _, position in path} == {75}


def test_altitude_overrides_that_of_the_start():
    assert fly(RandomWaypoint(**AREA, altitude_m=90), 0, (1, 400, 0)) == [(0, (1, 400, 90))]


def test_random_waypoint_has_the_mean_leg_of_two_points_in_a_square():
    model = RandomWaypoint(area_m=(1000, 1000), speed_mps=(50, 60), pause_s=3)
    speeds, _, spans = legs(fly(model, 50_000))
    assert not speeds[1::2].any()
    assert spans[1::2] == pytest.approx(3)
    assert (speeds[::2].min(), speeds.max()) == pytest.approx((50, 60), abs=0.1)
    mean_leg = (2 + math.sqrt(2) + 5 * math.asinh(1)) / 15
    assert np.mean((speeds * spans)[::2]) == pytest.approx(1000 * mean_leg, rel=0.03)


@given(seed=st.integers(0, 10_000), side_m=st.sampled_from([865, 1000, 8000]))
def test_smooth_turn_keeps_its_speed_and_turn_rate_even_at_the_edges(seed, side_m):
    path = fly(SmoothTurn(area_m=(side_m, side_m), speed_mps=50), 400, seed=seed)
    speeds, headings, spans = legs(path)
    assert speeds == pytest.approx(50, rel=0.002)
    rates_dps = np.degrees(np.diff(headings)) / ((spans[1:] + spans[:-1]) / 2)
    assert abs(rates_dps).max() <= 15.001
    assert all(0 <= east <= side_m and 0 <= north <= side_m for _, (east, north, _) in path)


def test_smooth_turn_flies_straight_between_opposite_turns():
    model = SmoothTurn(area_m=(3000, 3000), speed_mps=30, straight_s=4, turn_rate_dps=(10, 15))
    _, headings, spans = legs(fly(model, 5000))
    corners = zip(np.cumsum(spans[:-1]), np.diff(headings), strict=True)
    turns = [(time_s, angle) for time_s, angle in corners if abs(angle) > 1e-6]
    gaps_s = [b[0] - a[0] for a, b in pairwise(turns) if a[1] * b[1] < 0]
    assert len(gaps_s) > 50
    assert min(gaps_s) == pytest.approx(4)


def test_gauss_markov_has_the_stated_mean_spread_and_memory():
    model = GaussMarkov(area_m=(1e7, 1e7), speed_mps=30, alpha=0.7, heading_sigma_deg=20)
    speeds, headings, _ = legs(fly(model, 20_000, (5e6, 5e6, 0)))
    assert (speeds.mean(), speeds.std()) == pytest.approx((30, 2), abs=0.1)
    assert math.degrees(headings.std()) == pytest.approx(20, rel=0.05)
    assert np.corrcoef(speeds[1:], speeds[:-1])[0, 1] == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize("radius_m", [1, 30, 2000])
@pytest.mark.parametrize(("direction", "sign"), [("clockwise", 1), ("counter-clockwise", -1)])
def test_a_circle_stays_close_to_the_true_one(radius_m, direction, sign):
    model = Circle(radius_m=radius_m, speed_mps=12, direction=direction, phase_deg=90)
    body = PathBody(model.points((-250, 0, 75), Random(1)))
    for time_s in np.linspace(0, 1500, 700):
        angle = math.pi / 2 + sign * 12 * time_s / radius_m
        true = (-250 + radius_m * math.sin(angle), radius_m * math.cos(angle), 75)
        assert math.dist(body.position(time_s), true) <= 0.2


def test_a_circle_has_few_points_and_a_random_phase():
    model = Circle(radius_m=30, speed_mps=12, centre=(0, 0, 5))
    assert len(fly(model, math.tau * 30 / 12)) <= 30
    starts = {fly(model, 0, (999, 0, 0), seed)[0][1] for seed in range(5)}
    assert [math.dist(start, (0, 0, 5)) for start in starts] == pytest.approx([30] * 5)


def test_five_passes_of_750_m_make_4616_m():
    path = fly(Scan(passes=5, length_m=750, spacing_m=216.5, speed_mps=12), 1e6, (10, 20, 75))
    assert len(path) == 10
    assert path[-1][0] * 12 == pytest.approx(4616)
    assert path[-1][1] == pytest.approx((760, 886, 75))


def test_a_repeated_scan_retraces_its_passes():
    model = Scan(
        passes=2, length_m=100, spacing_m=10, speed_mps=1, heading_deg=0, side="right", repeat=True
    )
    there_and_back = [(0, 0), (0, 100), (10, 100), (10, 0), (10, 100), (0, 100), (0, 0), (0, 100)]
    flown = [position[:2] for _, position in fly(model, 521)]
    assert np.allclose(flown, there_and_back)


def test_waypoints_pause_and_repeat():
    model = Waypoints(waypoints=((30, 0, 40), (30, 20, 40)), speed_mps=10, pause_s=1, repeat=True)
    a, b = model.waypoints
    assert list(islice(model.points((0, 0, 0), Random(1)), 6)) == [
        (0, (0, 0, 0)),
        (5, a),
        (6, a),
        (8, b),
        (9, b),
        (11, a),
    ]
    assert fly(Waypoints(waypoints=(a, b), speed_mps=10), 99) == [(0, a), (2, b)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"model": "random-waypoint", **AREA, "speed_mps": [60, 50]}, "lowest, highest"),
        ({"model": "random-waypoint", **AREA, "speed_mps": [0, 50]}, "greater than or equal"),
        ({"model": "smooth-turn", **AREA, "area_m": [800, 800]}, "over 864 m each way"),
        ({"model": "waypoints", "waypoints": [], "speed_mps": 1}, "at least 1 item"),
        ({"model": "waypoints", "waypoints": [[0, 0, 0]], "speed_mps": 1, "repeat": True}, "apart"),
    ],
)
def test_impossible_tables_are_refused(table, message):
    with pytest.raises(ValidationError, match=message):
        TypeAdapter(MobilityModel).validate_python(table)
