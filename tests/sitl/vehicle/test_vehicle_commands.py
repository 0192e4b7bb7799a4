"""Expected results, texts and times are those of ArduPlane and ArduCopter 4.7 SITL."""

import math

import pytest

from fanet_firmware_bridge.mission import Command
from tests.support.flight import COPTER, PLANE, at, do, flying, mission, ready

TAKE_OFF = do(Command.TAKEOFF, alt=30)


def take_off(gcs, height_m=30):
    return gcs.command("NAV_TAKEOFF", 0, 0, 0, 0, 0, 0, height_m)


def hovering():
    gcs = ready(COPTER)
    assert gcs.mode(4) == gcs.arm() == take_off(gcs) == 0
    return gcs.wait(20)


def is_armed(gcs):
    return bool(gcs.ask("HEARTBEAT").base_mode & 128)


def speed_mps(gcs):
    return math.hypot(*gcs.vehicle.velocity(gcs.clock.now))


def send_target(gcs, item, mask=0x0DF8, velocity=(0, 0, 0)):
    place = (round(item.lat * 1e7), round(item.lon * 1e7), item.alt)
    gcs.mav.set_position_target_global_int_send(0, 1, 1, 6, mask, *place, *velocity, *[0] * 5)


@pytest.mark.parametrize(
    ("airframe", "command", "params", "result"),
    [
        (PLANE, "DO_SET_MODE", (1, 99), 4),
        (PLANE, "COMPONENT_ARM_DISARM", (1,), 0),
        (PLANE, "COMPONENT_ARM_DISARM", (0,), 4),
        (PLANE, "USER_1", (), 3),
        (PLANE, "NAV_TAKEOFF", (0, 0, 0, 0, 0, 0, 30), 4),
        (PLANE, "NAV_LAND", (), 3),
        (PLANE, "DO_CHANGE_SPEED", (0, 5), 4),
        (PLANE, "DO_CHANGE_SPEED", (0, 12), 0),
        (PLANE, "REQUEST_MESSAGE", (9999,), 4),
        (PLANE, "DO_SET_MISSION_CURRENT", (9,), 2),
        (COPTER, "DO_CHANGE_SPEED", (1, -1), 2),
        (COPTER, "NAV_TAKEOFF", (0, 0, 0, 0, 0, 0, 30), 4),
        (COPTER, "NAV_LAND", (), 0),
        (COPTER, "NAV_LOITER_UNLIM", (), 0),
    ],
)
def test_results_in_flight(airframe, command, params, result):
    gcs = flying(airframe).wait(5)
    assert gcs.command(command, *params) == result
    ack = gcs.last("COMMAND_ACK")
    assert (ack.target_system, ack.target_component) == (255, 190)


def test_a_mode_change_brings_a_heartbeat_at_once_and_the_old_message_no_answer():
    gcs = ready(PLANE).wait(0)
    gcs.mav.set_mode_send(1, 1, 15)
    assert [(m.get_type(), m.custom_mode, m.base_mode) for m in gcs.heard] == [
        ("HEARTBEAT", 15, 89)
    ]


@pytest.mark.parametrize(
    ("mode", "items", "reason"),
    [
        (6, (), "Arm: RTL mode not armable"),
        (3, (), "Arm: Mode requires mission"),
        (3, (TAKE_OFF,), "Arm: AUTO mode not armable"),
    ],
)
def test_a_copter_says_why_it_does_not_arm(mode, items, reason):
    gcs = ready(COPTER)
    assert gcs.upload(*items) == gcs.mode(mode) == 0
    assert (gcs.arm(), gcs.texts) == (4, [reason])


def test_a_copter_takes_off_only_when_armed_and_guided_and_disarms_when_idle():
    gcs = ready(COPTER)
    assert (take_off(gcs), gcs.arm(), take_off(gcs), gcs.mode(3)) == (4, 0, 4, 4)
    assert gcs.texts == ["Mode change to AUTO failed: init failed"]
    assert gcs.wait_until(lambda: not is_armed(gcs)) == pytest.approx(10, abs=0.5)


def test_a_copter_takes_off_goes_to_a_point_returns_and_disarms():
    gcs = ready(COPTER)
    assert gcs.mode(4) == gcs.arm() == take_off(gcs) == 0
    assert gcs.wait(8).ask("EXTENDED_SYS_STATE").landed_state == 3
    assert 8 + gcs.wait_until(lambda: gcs.position[2] > 29.9) == pytest.approx(17.5, abs=2)
    send_target(gcs, at(-250, 0, 30))
    assert gcs.wait_until(lambda: gcs.position[0] < -249.5) == pytest.approx(29, abs=1)
    assert gcs.command("NAV_RETURN_TO_LAUNCH") == 0
    gcs.wait_until(lambda: gcs.ask("EXTENDED_SYS_STATE").landed_state == 4)
    assert gcs.position == pytest.approx((0, 0, 30), abs=0.5)
    gcs.wait_until(lambda: gcs.position[2] < 5)
    assert speed_mps(gcs) == pytest.approx(0.5)
    gcs.wait_until(lambda: gcs.ask("EXTENDED_SYS_STATE").landed_state == 1)
    assert gcs.wait_until(lambda: not is_armed(gcs)) == pytest.approx(2, abs=0.6)
    assert gcs.last("HEARTBEAT").custom_mode == 6


def test_a_take_off_is_reported_from_the_moment_of_lifting():
    gcs = ready(COPTER).wait(0.1)
    gcs.command("SET_MESSAGE_INTERVAL", 245, 30_000)
    assert gcs.mode(4) == gcs.arm() == take_off(gcs, 5) == 0
    states = [m.landed_state for m in gcs.wait(10).all("EXTENDED_SYS_STATE")]
    assert list(dict.fromkeys(states)) == [1, 3, 2]


def test_a_copter_follows_velocities_for_three_seconds_and_local_targets():
    gcs = hovering()
    send_target(gcs, at(0, 0, 0), mask=0x0DC7, velocity=(2, 0, 0))
    assert gcs.wait(10).position == pytest.approx((0, 6, 30), abs=0.1)
    for frame, place in ((1, (20, 10, 5)), (7, (40, 20, 10))):
        gcs.mav.set_position_target_local_ned_send(0, 1, 1, frame, 0x0DF8, 10, 20, -5, *[0] * 8)
        assert gcs.wait(40).position == pytest.approx(place, abs=0.01)


@pytest.mark.parametrize("options", [0, 3])
def test_a_copter_starts_its_mission_when_told_to(options):
    gcs = ready(COPTER)
    gcs.set(AUTO_OPTIONS=options)
    assert gcs.upload(TAKE_OFF, at(50, 0, 30), do(Command.LAND)) == 0
    if options:
        assert gcs.mode(3) == gcs.arm() == 0
    else:
        assert gcs.mode(4) == gcs.arm() == gcs.mode(3) == 0
        assert gcs.wait(5).position == (0, 0, 0)
        assert gcs.command("MISSION_START") == 0
    gcs.wait_until(lambda: not is_armed(gcs))
    assert gcs.position == pytest.approx((50, 0, 0), abs=0.02)


def test_a_plane_takes_off_when_armed_in_auto_and_circles_home_after_its_mission():
    gcs = ready(PLANE)
    assert gcs.upload(TAKE_OFF, at(-400, 0, 30)) == gcs.mode(10) == gcs.arm() == 0
    east, north, up = gcs.wait(200).position
    assert [m.seq for m in gcs.all("MISSION_ITEM_REACHED")] == [1, 2]
    assert (gcs.last("HEARTBEAT").custom_mode, gcs.last("MISSION_CURRENT").mission_state) == (11, 5)
    assert (math.hypot(east, north), up) == pytest.approx((60, 100), abs=0.5)


def test_a_plane_climbs_to_50_m_in_takeoff_and_lands_in_autoland():
    gcs = ready(PLANE)
    assert (gcs.mode(26), gcs.mode(13), gcs.arm()) == (4, 0, 0)
    assert gcs.wait(100).position[2] == pytest.approx(50)
    assert gcs.mode(26) == 0
    gcs.wait_until(lambda: not is_armed(gcs))
    assert math.dist(gcs.position, (0, 0, 0)) < 40


def test_a_plane_is_guided_by_reposition_and_takes_only_altitude_from_a_target():
    gcs = flying(PLANE).wait(10)
    assert gcs.reposition(at(0, 300, 90), flags=0) == 4
    before = gcs.position
    assert gcs.reposition(at(0, 300, 90), radius_m=45) == 0
    assert gcs.position == before
    assert [m.seq for m in gcs.wait(90).all("MISSION_ITEM_REACHED")] == [0]
    send_target(gcs, at(900, 900, 120))
    east, north, up = gcs.wait(60).position
    assert (math.hypot(east, north - 300), up) == pytest.approx((45, 120), abs=0.5)


def test_a_mission_is_taken_up_again_with_its_jumps_remembered():
    gcs = flying(COPTER, mission(at(0, 0, 9), at(200, 0, 9), do(Command.JUMP, 1, 1)))
    assert [m.seq for m in gcs.wait(35).all("MISSION_ITEM_REACHED")] == [1, 2]
    assert gcs.mode(5) == 0
    assert speed_mps(gcs.wait(30)) == 0
    assert gcs.mode(3) == 0
    assert [m.seq for m in gcs.wait(300).all("MISSION_ITEM_REACHED")] == [1, 2]


@pytest.mark.parametrize(
    ("airframe", "name", "value"), [(PLANE, "AIRSPEED_CRUISE", 15), (COPTER, "WPNAV_SPEED", 1500)]
)
def test_speed_follows_commands_and_parameters_within_the_promised_bound(airframe, name, value):
    gcs = flying(airframe, mission(at(0, 0, 50), at(5000, 0, 50)))
    bound_mps = gcs.vehicle.top_speed_mps(0, 60)
    gcs.wait(1).set(**{name: value})
    assert speed_mps(gcs.wait(10)) == pytest.approx(15)
    assert gcs.command("DO_CHANGE_SPEED", 0, 30) == 0
    assert speed_mps(gcs.wait(10)) == pytest.approx(30)
    assert speed_mps(gcs) <= bound_mps


def test_home_can_be_moved():
    gcs, home = hovering(), at(80, 0, 0)
    assert gcs.command("DO_SET_HOME", 0, 0, 0, 0, home.lat, home.lon, 400) == gcs.mode(6) == 0
    assert gcs.wait(100).position == pytest.approx((80, 0, 0), abs=0.5)


def test_a_forced_disarm_drops_it():
    gcs = hovering()
    assert gcs.command("COMPONENT_ARM_DISARM", 0, 21196) == 0
    assert gcs.wait(5).position == pytest.approx((0, 0, 0), abs=1e-3)


def test_battery_failsafes_return_then_land_and_forbid_arming():
    gcs = flying(COPTER, mission(at(900, 0, 30)))
    gcs.set(BATT_CAPACITY=1000, BATT_LOW_MAH=500, BATT_FS_LOW_ACT=2)
    gcs.set(BATT_CRT_MAH=100, BATT_FS_CRT_ACT=1)
    beat = gcs.wait(1).wait(65).last("HEARTBEAT")
    assert (beat.custom_mode, beat.system_status) == (6, 5)
    assert gcs.texts == ["Battery 1 is low 12.60V used 502 mAh", "Battery Failsafe"]
    assert gcs.wait(55).last("HEARTBEAT").custom_mode == 9
    gcs.wait_until(lambda: not is_armed(gcs))
    assert gcs.position[0] > 300
    assert (gcs.mode(4), gcs.arm(), gcs.texts[-1]) == (0, 4, "Arm: Battery failsafe")


def test_only_the_ground_stations_heartbeats_hold_off_its_failsafe():
    gcs = flying(COPTER, parameters={"FS_GCS_ENABLE": 1})
    companion = gcs.neighbour(1, 191)
    for sender, mode in ((gcs, 3), (companion, 6)):
        for _ in range(10):
            sender.mav.heartbeat_send(6, 8, 0, 0, 0)
            gcs.wait(1)
        assert gcs.last("HEARTBEAT").custom_mode == mode
