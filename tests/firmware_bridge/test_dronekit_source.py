import socket
import time
from contextlib import closing

import dronekit

from fanet_firmware_bridge.dronekit_source import DroneKitSource
from fanet_firmware_bridge.geo import GeoPoint, to_geo
from tests.support.mavlink import PLACE, Peer, serve_until


def test_fixes_come_from_a_dronekit_vehicle_once_it_has_a_gps_fix():
    ours, other = Peer(1), Peer(2)
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(30)
        address = f"udpout:127.0.0.1:{sock.getsockname()[1]}"
        with closing(dronekit.connect(address, _initialize=False)) as vehicle:
            vehicle._handler.start()
            source = DroneKitSource(vehicle, system_id=1)
            _, theirs = sock.recvfrom(999)

            def say(data):
                """Send it, and wait until DroneKit has passed all of it on."""
                said = []
                vehicle.add_message_listener("ATTITUDE", lambda *_: said.append(True))
                sock.sendto(data + ours.pack("attitude", *[0] * 7), theirs)
                serve_until(lambda: said)

            say(ours.heartbeat() + ours.gps(1) + ours.position(1, GeoPoint(-80e-7, -1045e-7)))
            assert source.fix is None

            before_s = time.monotonic()
            moving = ours.position(2, PLACE, (100, 200, -50))
            say(ours.gps() + moving + other.telemetry(at=to_geo(PLACE, (9, 0, 0))))
            fix = source.fix
            assert (fix.point, fix.velocity_mps) == (PLACE, (2, 1, 0.5))
            assert before_s <= fix.time_s <= time.monotonic()

            source.close()
            say(ours.position(3))
            assert source.fix is fix
