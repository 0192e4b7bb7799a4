"""The command to return home, against an autopilot that the test plays."""

from contextlib import closing
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from fanet_firmware_bridge.mavlink.autopilot import Autopilot
from fanet_firmware_bridge.mavlink.dialect import mav
from fanet_node.linux.homing import Homing
from tests.support.mavlink import Peer, serve_until
from tests.support.vehicles import Terminal

RTL = mav.MAV_CMD_NAV_RETURN_TO_LAUNCH
RESTARTED = "critical before this daemon started"


@pytest.mark.parametrize("is_flying", [True, False])
def test_only_an_aircraft_in_the_air_is_asked_and_only_until_it_answers(caplog, is_flying):
    aircraft, timers, failed = Peer(), [], Mock()
    host = SimpleNamespace(call_later=lambda _, *call: timers.append(call))

    def fire():
        callback, *arguments = timers.pop()
        callback(*arguments)

    def asked():
        aircraft.hear(line.read())
        return [m.confirmation for m in aircraft.heard if getattr(m, "command", None) == RTL]

    with closing(Terminal()) as line, Autopilot(f"{line.path}:115200", allow_control=True) as link:
        state = mav.MAV_STATE_ACTIVE if is_flying else mav.MAV_STATE_STANDBY
        heartbeat = aircraft.pack("heartbeat", 1, 3, 209, 10, state)
        serve_until(lambda: link.vehicle, link, each_turn=lambda: line.write(heartbeat))
        Homing(host, link, failed).begin()
        if not is_flying:
            assert "on the ground" in caplog.text
            assert not timers
            assert not asked()
            return
        fire()
        serve_until(lambda: asked() == [0, 1], link)
        line.write(aircraft.pack("command_ack", RTL, mav.MAV_RESULT_DENIED))
        serve_until(lambda: "the autopilot refuses" in caplog.text, link)
        fire()
        assert not timers
        failed.assert_called_once()


@pytest.mark.parametrize(
    ("is_armed", "landed_state", "outcome"),
    [
        (True, mav.MAV_LANDED_STATE_IN_AIR, "asked"),
        (True, mav.MAV_LANDED_STATE_IN_AIR, RESTARTED),
        (True, mav.MAV_LANDED_STATE_ON_GROUND, "on the ground"),
        (True, mav.MAV_LANDED_STATE_LANDING, "is landing"),
        (True, None, "does not answer"),
        (False, None, "on the ground"),
    ],
)
def test_a_failsafe_hides_from_the_heartbeat_whether_it_flies(
    caplog, is_armed, landed_state, outcome
):
    aircraft, timers, sent, failed = Peer(), [], [], Mock()
    host = SimpleNamespace(call_later=lambda _, *call: timers.append(call))
    base_mode = 81 | mav.MAV_MODE_FLAG_SAFETY_ARMED * is_armed
    told = aircraft.pack("heartbeat", 1, 3, base_mode, 10, mav.MAV_STATE_CRITICAL)
    last = mav.MAVLINK_MSG_ID_HEARTBEAT
    if landed_state:
        told += aircraft.pack("extended_sys_state", 0, landed_state)
        last = mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE
    with closing(Terminal()) as line, Autopilot(f"{line.path}:115200", allow_control=True) as link:
        homing = Homing(host, link, failed, was_charged=lambda: outcome != RESTARTED)
        serve_until(
            lambda: link.vehicle and link.vehicle.latest(last),
            link,
            each_turn=lambda: line.write(told),
        )
        link.send = sent.append
        homing.begin()
        while timers and not sent:
            callback, *arguments = timers.pop()
            callback(*arguments)
    assert [message.command for message in sent] == [RTL] * (outcome == "asked")
    assert outcome == "asked" or outcome in caplog.text
    assert failed.called == (outcome in ("does not answer", RESTARTED))
