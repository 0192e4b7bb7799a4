import math
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fanet_firmware_bridge.geo import GeoPoint, to_local
from fanet_firmware_bridge.mission import Command, Frame
from fanet_firmware_bridge.missions import read_mission
from fanet_sitl.flight.airframe import Airframe
from fanet_sitl.flight.events import Milestone, Reached
from fanet_sitl.flight.path import fly_mission
from fanet_sitl.mobility.body import PathBody
from tests.support.flight import COPTER, HOME, PLANE, SHUTTLE, at, do, mission

both = pytest.mark.parametrize("airframe", [PLANE, COPTER], ids=["plane", "copter"])


class Flight:
    def __init__(self, plan, airframe, duration_s, origin=HOME):
        self.events, self.points = [], []
        for point in fly_mission(plan, airframe, origin, lambda *event: self.events.append(event)):
            self.points.append(point)
            if point[0] >= duration_s:
                break
        self.reached = [(t, event.seq) for t, event in self.events if isinstance(event, Reached)]
        self.order = [seq for _, seq in self.reached]
        self.complete = any(event is Milestone.MISSION_COMPLETE for _, event in self.events)

    def at(self, time_s):
        return PathBody(self.points).position(time_s)

    def places(self, start_s=0, end_s=math.inf):
        return [place for time_s, place in self.points if start_s <= time_s <= end_s]

    def legs(self):
        for (from_s, here), (to_s, there) in pairwise(self.points):
            span_s = to_s - from_s
            assert span_s > 0
            yield span_s, [(b - a) / span_s for a, b in zip(here, there, strict=True)], there

    def turned(self, centre, start_s, end_s):
        """Turns about `centre`, anticlockwise."""
        places = self.places(start_s, end_s)
        angles = [math.atan2(y - centre[1], x - centre[0]) for x, y, _ in places]
        return sum(math.remainder(b - a, math.tau) for a, b in pairwise(angles)) / math.tau


def check_limits(flight, airframe):
    slack = 1 + 1e-4
    legs = list(flight.legs())
    for _, (east, north, up), place in legs:
        assert math.hypot(east, north) <= airframe.speed_mps * slack
        assert abs(up) <= airframe.climb_mps * slack
        assert place[2] >= 0
        if airframe.kind == "multirotor":
            assert -up <= airframe.descent_mps * slack
        elif place[2] > 0.01:
            assert math.hypot(east, north) >= airframe.speed_range_mps[0] / slack
    for (_, before, _), (span_s, after, _) in pairwise(legs):
        most_mps = airframe.acceleration_mps2 * min(span_s, 0.5) * slack + 1e-3
        speeds = math.hypot(*before[:2]), math.hypot(*after[:2])
        if airframe.kind == "multirotor":
            assert math.dist(before, after) <= most_mps
        elif min(speeds) > 0:
            turn = math.atan2(after[1], after[0]) - math.atan2(before[1], before[0])
            step_m = speeds[1] * min(span_s, 0.5)
            assert abs(math.remainder(turn, math.tau)) <= step_m / airframe.turn_radius_m * slack
            assert abs(speeds[1] - speeds[0]) <= most_mps


metres = st.integers(-300, 300) | st.integers(-20, 20)
heights = st.integers(5, 120)
items = st.one_of(
    st.builds(at, metres, metres, heights),
    st.builds(at, metres, metres, heights, st.just(16), st.integers(0, 5), st.integers(0, 50)),
    st.builds(at, metres, metres, heights, st.just(18), st.integers(0, 2), st.just(0), metres),
    st.builds(at, metres, metres, heights, st.sampled_from([19, 22, 31, 93]), st.integers(0, 9)),
)
airframes = st.builds(
    Airframe,
    st.sampled_from(["fixed-wing", "multirotor"]),
    speed_mps=st.integers(8, 60),
    turn_radius_m=st.integers(10, 200),
    acceleration_mps2=st.integers(1, 6),
)


@given(st.booleans(), st.lists(items, min_size=1, max_size=5), metres, airframes)
def test_any_mission_is_flown_to_its_landing_within_limits(takes_off, middle, east, airframe):
    first = do(Command.TAKEOFF, alt=20) if takes_off else at(0, 0, 20)
    flight = Flight(mission(first, *middle, at(east, 0, 0, Command.LAND)), airframe, 5000)
    check_limits(flight, airframe)
    assert flight.order == list(range(1, len(middle) + 3))
    assert flight.at(5000)[2] == pytest.approx(0, abs=1e-3)


@both
def test_the_shuttle_reaches_both_ends_with_few_points(airframe):
    flight = Flight(SHUTTLE, replace(airframe, speed_mps=12), 1000)
    easts = [east for east, _, _ in flight.places(start_s=60)]
    assert (min(easts), max(easts)) == pytest.approx((-600, 0), abs=1)
    assert {up for _, _, up in flight.places()} == {75}
    laps = [time_s for time_s, seq in flight.reached if seq == 2]
    assert all(100 <= b - a <= 112 for a, b in pairwise(laps))
    assert len(flight.points) < 1500


def test_a_plane_starts_at_speed_and_returns_to_the_line_after_a_turn():
    flight = Flight(SHUTTLE, PLANE, 110)
    assert flight.at(10) == pytest.approx((-120, 0, 75), abs=0.01)
    assert flight.at(85)[1] == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(("asked_m", "flown_m"), [(80, 80), (-80, 80), (30, 30), (5, 30), (0, 60)])
def test_a_plane_loiters_at_the_radius_and_in_the_direction_given(asked_m, flown_m):
    plan = mission(at(300, 0, 50), at(0, 0, 70, Command.LOITER_UNLIMITED, 0, 0, asked_m))
    flight = Flight(plan, PLANE, 300)
    for east, north, up in flight.places(start_s=100):
        assert (math.hypot(east, north), up) == pytest.approx((flown_m, 70), abs=0.5)
    turns = 200 * 12 / (math.tau * flown_m) * (1 if asked_m < 0 else -1)
    assert flight.turned((0, 0), 100, 300) == pytest.approx(turns, rel=0.02)


@both
def test_turns_are_counted(airframe):
    plan = mission(at(-300, 0, 50), at(0, 0, 50, Command.LOITER_TURNS, 3, 0, -40), at(300, 0, 50))
    flight = Flight(plan, airframe, 300)
    assert 3 <= flight.turned((0, 0), 0, flight.reached[1][0]) < 4


@both
def test_timed_loiters_last_and_loiters_to_altitude_climb(airframe):
    timed, climbing = at(0, 0, 20, Command.LOITER_TIME, 90), at(0, 0, 220, Command.LOITER_TO_ALT)
    flight = Flight(mission(timed, climbing), airframe, 300)
    (first_s, _), (second_s, _) = flight.reached
    assert first_s == pytest.approx(90, abs=1)
    assert second_s - first_s == pytest.approx(200 / 2.5, abs=3)
    assert flight.at(second_s)[2] == pytest.approx(220)


@pytest.mark.parametrize(
    "pause", [[at(100, 0, 20, 16, 30)], [at(100, 0, 20), do(Command.DELAY, 30)]]
)
def test_a_copter_pauses_where_a_plane_flies_on(pause):
    plan = mission(at(0, 0, 20), *pause, at(600, 0, 20))
    copter = Flight(plan, COPTER, 100)
    assert copter.at(16) == copter.at(43) == pytest.approx((100, 0, 20), abs=1e-3)
    assert copter.at(50)[0] > 110
    assert Flight(plan, PLANE, 100).at(40)[0] == pytest.approx(480, abs=0.1)


@both
def test_the_acceptance_radius_ends_a_leg_early(airframe):
    plan = mission(at(0, 0, 20), at(500, 0, 20, 16, 0, 100), at(500, 500, 20))
    flight = Flight(plan, airframe, 200)
    assert flight.at(flight.reached[1][0])[0] == pytest.approx(400, abs=3)


@both
def test_nested_jumps_are_counted(airframe):
    inner, outer = do(Command.JUMP, 2, 1), do(Command.JUMP, 1, 1)
    plan = mission(at(0, 0, 20), at(200, 0, 20), at(200, 200, 20), inner, outer)
    assert Flight(plan, airframe, 900).order == [1, 2, 3, 2, 3] * 2


@both
@pytest.mark.parametrize(
    "loop",
    [
        [do(Command.JUMP, 2, -1)],
        [do(Command.JUMP, 2, 1e9)],
        [do(Command.JUMP, 99, -1)],
        [do(Command.CHANGE_SPEED, 0, 11), do(Command.JUMP, 2, -1)],
        [do(Command.DELAY, 0), do(Command.JUMP, 2, -1)],
    ],
)
def test_a_loop_without_flying_ends_the_mission(airframe, loop):
    assert Flight(mission(at(0, 0, 20), *loop), airframe, 60).complete


@both
@pytest.mark.parametrize("command", [16, 18, 19, 22, 31])
def test_a_loop_on_one_spot_lets_time_pass(airframe, command):
    plan = mission(at(0, 0, 20), at(0, 0, 20, command), do(Command.JUMP, 2, -1))
    assert len(Flight(plan, airframe, 60).points) < 300


@both
def test_speed_changes_and_other_commands_are_skipped(airframe):
    camera = do(206, 25)
    plan = mission(at(0, 0, 20), camera, do(Command.CHANGE_SPEED, 0, 20), at(2000, 0, 20))
    flight = Flight(plan, airframe, 60)
    assert flight.at(50)[0] - flight.at(40)[0] == pytest.approx(200)


def test_a_plane_ignores_a_speed_at_which_it_would_stall():
    plan = mission(at(0, 0, 20), do(Command.CHANGE_SPEED, 0, 5), at(2000, 0, 20))
    assert Flight(plan, PLANE, 60).at(50)[0] == pytest.approx(600, abs=0.1)


def test_at_the_end_a_plane_circles_home_and_a_copter_holds():
    plan = mission(do(Command.TAKEOFF, alt=30), at(400, 0, 30))
    east, north, up = Flight(plan, PLANE, 300).at(300)
    assert (math.hypot(east, north), up) == pytest.approx((60, 100), abs=0.5)
    assert Flight(plan, COPTER, 9000).at(9000) == pytest.approx((400, 0, 30), abs=1e-3)


def test_a_copter_that_returns_lands_at_home():
    plan = mission(at(200, 0, 5), do(Command.RETURN_TO_LAUNCH), at(500, 0, 5))
    flight = Flight(plan, COPTER, 200)
    assert max(up for _, _, up in flight.places()) == pytest.approx(15)
    assert flight.at(200) == pytest.approx((0, 0, 0), abs=1e-3)


@both
@pytest.mark.parametrize(("up", "down"), [(22, 21), (84, 85)])
def test_it_takes_off_from_home_and_lands_on_the_spot(airframe, up, down):
    flight = Flight(mission(do(up, alt=80), at(300, 0, 80), at(300, 50, 0, down)), airframe, 600)
    assert flight.at(0) == (0, 0, 0)
    assert flight.at(flight.reached[0][0])[2] == pytest.approx(80)
    touchdown = next(place for place in flight.places(start_s=40) if place[2] < 1e-3)
    assert math.dist(touchdown, (300, 50, 0)) < 5


def test_frames_and_missing_coordinates():
    origin = GeoPoint(HOME.lat, HOME.lon, 300)
    absolute = replace(at(50, 0, 460), frame=Frame.SEA_LEVEL)
    plan = mission(at(0, 0, 20), absolute, do(Command.DELAY, 1), do(Command.WAYPOINT, alt=40))
    flight = Flight(plan, COPTER, 200, origin)
    assert flight.at(0) == pytest.approx((0, 0, 120), abs=1e-3)
    assert flight.at(flight.reached[1][0]) == pytest.approx((50, 0, 160), abs=1e-3)
    assert flight.at(200) == pytest.approx((50, 0, 140), abs=1e-3)


@both
def test_an_empty_mission_stays_at_home(airframe):
    assert Flight(mission(), airframe, 9000).at(9000) == (0, 0, 0)


@both
def test_real_missions_pass_their_waypoints(samples, airframe):
    paths = sorted((samples / "mission_wpl").iterdir())
    assert paths
    for path in paths:
        plan = read_mission(path)
        flight = Flight(plan, airframe, 600, plan.home)
        check_limits(flight, airframe)
        assert set(flight.order) >= {1, 2, 3, 4, 5}
        for time_s, seq in flight.reached:
            item = plan.items[seq - 1]
            if item.command == Command.WAYPOINT:
                place = to_local(plan.home, GeoPoint(item.lat, item.lon))
                assert math.dist(flight.at(time_s)[:2], place[:2]) <= 2 * PLANE.turn_radius_m
