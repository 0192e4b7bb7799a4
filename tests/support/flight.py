"""Missions written in metres, and a ground station for the built-in vehicle on virtual time."""

from pymavlink.dialects.v20 import ardupilotmega as mav

from fanet_firmware_bridge.geo import GeoPoint, to_geo
from fanet_firmware_bridge.mission import Command, Frame, Mission, MissionItem
from fanet_sitl.clock import Clock
from fanet_sitl.flight.airframe import Airframe
from fanet_sitl.flight.path import fly_mission
from fanet_sitl.vehicle.builtin import BuiltinVehicle

HOME = GeoPoint(46.51843, 6.561591, 400.0)
PLANE = Airframe()
COPTER = Airframe("multirotor", speed_mps=10)


def at(east, north, up, command=Command.WAYPOINT, *params):
    lat, lon, _ = to_geo(HOME, (east, north, 0))
    return MissionItem(command, lat, lon, up, Frame.ABOVE_HOME, (*params, 0, 0, 0, 0)[:4])


def do(command, *params, alt=0):
    return MissionItem(command, alt=alt, params=(*params, 0, 0, 0, 0)[:4])


def mission(*items):
    return Mission(HOME, items)


SHUTTLE = mission(at(0, 0, 75), at(-600, 0, 75), do(Command.JUMP, 1, -1))


class Station:
    """Talks to one port through pymavlink's own parser, and keeps all that it hears."""

    def __init__(self, clock, vehicle, system=255, component=190):
        self.clock = clock
        self.vehicle = vehicle
        self.heard = []
        self.mav = mav.MAVLink(self, system, component)
        self.mav.robust_parsing = True
        self.port = vehicle.open_port(self._hear)

    def _hear(self, frame):
        self.heard += self.mav.parse_buffer(frame)

    def write(self, data):
        self.port.feed(data)

    def neighbour(self, system, component):
        return Station(self.clock, self.vehicle, system, component)

    @property
    def position(self):
        return self.vehicle.position(self.clock.now)

    def wait(self, duration_s):
        """What is heard from now on, and nothing older."""
        self.heard.clear()
        self.clock.run_until(self.clock.now + duration_s)
        return self

    def wait_until(self, condition, limit_s=600):
        """How long it took."""
        began_s = self.clock.now
        while not condition():
            assert self.clock.now - began_s < limit_s
            self.clock.run_until(self.clock.now + 0.25)
        return self.clock.now - began_s

    def all(self, kind):
        return [message for message in self.heard if message.get_type() == kind]

    def last(self, kind):
        return self.all(kind)[-1]

    @property
    def texts(self):
        return [message.text for message in self.all("STATUSTEXT")]

    def command(self, name, *params):
        number = getattr(mav, f"MAV_CMD_{name}")
        self.heard.clear()
        self.mav.command_long_send(1, 1, number, 0, *(*params, *[0] * 7)[:7])
        return self.last("COMMAND_ACK").result

    def reposition(self, item, flags=1, radius_m=0):
        place = (round(item.lat * 1e7), round(item.lon * 1e7), item.alt)
        self.mav.command_int_send(1, 1, 3, 192, 0, 0, -1, flags, radius_m, 0, *place)
        return self.last("COMMAND_ACK").result

    def mode(self, number):
        return self.command("DO_SET_MODE", 1, number)

    def arm(self):
        return self.command("COMPONENT_ARM_DISARM", 1)

    def ask(self, kind):
        self.mav.command_long_send(1, 1, 512, 0, getattr(mav, f"MAVLINK_MSG_ID_{kind}"), *[0] * 6)
        self.clock.run_until(self.clock.now)
        return self.last(kind)

    def set(self, **values):
        for name, value in values.items():
            self.mav.param_set_send(1, 1, name.encode(), value, mav.MAV_PARAM_TYPE_REAL32)

    def send_item(self, seq, item):
        place = (round(item.lat * 1e7), round(item.lon * 1e7), item.alt)
        self.mav.mission_item_int_send(
            1, 1, seq, item.frame, item.command, 0, 1, *item.params, *place
        )

    def upload(self, *items):
        self.heard.clear()
        items = (at(1, 2, 3), *items)
        self.mav.mission_count_send(1, 1, len(items))
        while not self.all("MISSION_ACK"):
            seq = self.last("MISSION_REQUEST").seq
            self.send_item(seq, items[seq])
        return self.last("MISSION_ACK").type

    def count_items(self):
        self.mav.mission_request_list_send(1, 1)
        return self.last("MISSION_COUNT").count


def station(airframe, **options):
    clock = Clock()
    return Station(clock, BuiltinVehicle(clock, 1, airframe, HOME, **options))


def booting(airframe):
    return station(airframe, path=[(0, (0, 0, 0))], parked=True)


def ready(airframe):
    return booting(airframe).wait(7)


def flying(airframe, plan=SHUTTLE, **options):
    return station(airframe, path=fly_mission(plan, airframe, HOME), mission=plan, **options)
