"""The live link, fed what real ArduPilot SITL sent from its boot on."""

import pytest
from pymavlink import mavutil

from fanet_firmware_bridge.mavlink.frames import Frame
from fanet_firmware_bridge.mavlink.session import Session

HOME_ALTITUDE_M = 400


@pytest.mark.parametrize("name", ["plane-shuttle", "plane-loiter", "copter-guided"])
def test_no_fix_is_lower_than_the_ground(samples, name, monkeypatch):
    monkeypatch.setenv("MAVLINK20", "1")  # which mavutil would otherwise set for good
    log = mavutil.mavlogfile(str(samples / "ardupilot_sitl" / f"{name}.tlog"))
    session, fixes = Session(name, lambda _: None), []
    while len(fixes) < 2000 and (message := log.recv_msg()):
        session.receive(Frame(bytes(message.get_msgbuf())), None, message._timestamp)
        if session.vehicle and session.vehicle.fix:
            fixes.append(session.vehicle.fix)
    log.close()
    assert min(fix.point.alt_m for fix in fixes) == pytest.approx(HOME_ALTITUDE_M, abs=2)
