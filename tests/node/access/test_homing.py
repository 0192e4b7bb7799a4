"""The command to return home, against an autopilot that the test plays."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from fanet_firmware_bridge.mavlink.autopilot import Autopilot
from fanet_firmware_bridge.mavlink.dialect import mav
from fanet_node.linux.homing import Homing
from tests.support.mavlink import Peer, serve_until
from tests.support.vehicles import Terminal

RTL = mav.MAV_CMD_NAV_RETURN_TO_LAUNCH


@pytest.mark.parametrize("is_flying", [True, False])
def test_only_an_aircraft_in_the_air_is_asked_and_only_until_it_answers(caplog, is_flying):
    aircraft, timers = Peer(), []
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
        Homing(host, link).begin()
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
