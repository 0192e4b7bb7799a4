import math
from itertools import accumulate
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fanet_firmware_bridge.geo import GeoPoint, to_local
from fanet_firmware_bridge.mavlink.autopilot import Autopilot
from fanet_firmware_bridge.mission import Command, Mission
from fanet_sitl.ardupilot.route import MAX_ITEMS, mission_from_path
from fanet_sitl.ardupilot.station import bring_on_station
from fanet_sitl.flight.airframe import Airframe
from fanet_sitl.mobility.body import PathBody
from fanet_sitl.mobility.models import Circle
from tests.support.bench import Bench, in_a_loop, item, jump, take_off
from tests.support.vehicles import HOME, builtin_vehicle

PLANE, COPTER = Airframe(), Airframe("multirotor")


def place(mission_item):
    east_m, north_m, _ = to_local(HOME, GeoPoint(mission_item.lat, mission_item.lon))
    return east_m, north_m, mission_item.alt


def commands(mission):
    return [Command(each.command).name for each in mission.items]


def circle(radius_m=30, **options):
    return Circle(radius_m=radius_m, speed_mps=12, centre=(100, 50, 75), **options).points(
        None, Random(1)
    )


def timetable(mission):
    """The path of something that changes speed at once and turns on the spot."""
    points, speed_mps = [(0.0, place(mission.items[0]))], None
    for each in mission.items[1:]:
        time_s, here = points[-1]
        if each.command == Command.CHANGE_SPEED:
            speed_mps = each.params[1]
        elif each.command == Command.WAYPOINT:
            points.append((time_s + math.dist(here, place(each)) / speed_mps, place(each)))
        elif each.command == Command.LOITER_TIME:
            points.append((time_s + each.params[0], here))
    return points


@pytest.mark.parametrize(("direction", "radius_m"), [("clockwise", 30), ("counter-clockwise", -30)])
def test_a_planes_circle_is_a_loiter(direction, radius_m):
    mission = mission_from_path(circle(direction=direction), 1030, HOME, PLANE)
    speed, loiter = mission.items
    assert speed.params[1] == pytest.approx(12, rel=0.01)
    assert (loiter.command, loiter.params[2]) == (Command.LOITER_UNLIMITED, radius_m)
    assert place(loiter) == pytest.approx((100, 50, 75), abs=0.05)
    assert not mission.warnings


def test_a_copters_circle_is_one_lap_repeated():
    mission = mission_from_path(circle(), 10_000, HOME, COPTER)
    assert commands(mission) == ["WAYPOINT", "CHANGE_SPEED", *["SPLINE_WAYPOINT"] * 12, "JUMP"]
    first, speed, *ring, again = mission.items
    assert (speed.params[1], *again.params[:2]) == pytest.approx((12, 3, -1), rel=0.01)
    assert all(math.dist(place(each), (100, 50, 75)) == pytest.approx(30, abs=0.1) for each in ring)
    assert place(ring[-1]) == pytest.approx(place(first), abs=0.1)


@pytest.mark.parametrize("airframe", [PLANE, COPTER])
def test_a_still_point_is_a_hold_and_one_on_the_ground_is_no_flight(airframe):
    mission = mission_from_path([(0, (10, 20, 30))], 100, HOME, airframe)
    assert commands(mission) == ["LOITER_UNLIMITED"]
    assert place(mission.items[0]) == pytest.approx((10, 20, 30))
    assert to_local(HOME, mission.home) == pytest.approx((10, 20, 0))
    assert mission_from_path([(0, (10, 20, 0)), (9, (10, 20, 0))], 100, HOME, airframe).items == ()


def test_pauses_and_speeds_are_kept_and_the_path_is_cut_to_the_run():
    east_m = [(-10, -50), (10, 50), (20, 100), (50, 100), (150, 1100)]
    mission = mission_from_path([(t, (x, 0, 20)) for t, x in east_m], 60, HOME, COPTER)
    flown = [value for time_s, at in timetable(mission) for value in (time_s, at[0])]
    assert flown == pytest.approx([0, 0, 20, 100, 50, 100, 60, 200], abs=0.01)


@given(st.lists(st.tuples(st.integers(5, 60), st.integers(2, 15), st.floats(0, 6.3)), min_size=1))
def test_a_copters_mission_keeps_to_the_path(legs):
    path = [(0, (0.0, 0.0, 30.0))]
    for span_s, speed_mps, course in legs:
        time_s, (x, y, z) = path[-1]
        step_m = span_s * speed_mps
        path.append(
            (time_s + span_s, (x + step_m * math.cos(course), y + step_m * math.sin(course), z))
        )
    body = PathBody(timetable(mission_from_path(path, path[-1][0], HOME, COPTER)))
    assert all(math.dist(body.position(time_s), at) < 2 for time_s, at in path)


def test_a_path_with_too_many_turns_is_thinned_to_fit_and_says_so():
    rng = Random(1)
    xs, ys = (accumulate(rng.uniform(-80, 80) for _ in range(3000)) for _ in range(2))
    path = [(10 * n, (x, y, 50)) for n, (x, y) in enumerate(zip(xs, ys, strict=True))]
    mission = mission_from_path(path, 30_000, HOME, COPTER)
    assert 600 < len(mission.items) <= MAX_ITEMS - 3, "home, take-off and hold must fit too"
    assert "too many turns" in mission.warnings[0]


def test_what_a_plane_cannot_do_is_said():
    path = [(0, (0, 0, 5)), (100, (200, 0, 5)), (100, (900, 0, 5)), (130, (900, 0, 5))]
    mission = mission_from_path(path, 200, HOME, PLANE)
    assert [each.params[1] for each in mission.items if each.command == 178] == [10, 30]
    assert {each.alt for each in mission.items if each.command != 178} == {20}
    assert len(mission.warnings) == 3
    assert "widened" in mission_from_path(circle(10), 99, HOME, PLANE).warnings[0]


@pytest.mark.parametrize("on_the_ground", [True, False])
@in_a_loop
async def test_a_users_mission_waits_where_it_begins_and_keeps_its_jumps(on_the_ground):
    out, back = item(Command.WAYPOINT, 30, 0, 5), item(Command.WAYPOINT, 0, 0, 5)
    first = take_off(5) if on_the_ground else item(Command.WAYPOINT, 0, 10, 5)
    with builtin_vehicle(COPTER) as device, Autopilot(device, allow_control=True) as autopilot:
        bench = Bench(autopilot, COPTER)
        mission = Mission(None, (first, out, back, jump(2)))
        start = await bring_on_station(bench.commander, mission, COPTER)
        await bench.pass_time(10)
        assert bench.place == pytest.approx((0, 0, 0) if on_the_ground else (0, 10, 5), abs=0.5)
        await start()
        for east_m in (30, 0, 30):
            await bench.until(lambda x=east_m: math.dist(bench.place, (x, 0, 5)) < 3)
