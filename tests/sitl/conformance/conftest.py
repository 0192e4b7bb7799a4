"""Every test here runs on the built-in vehicle, and on ArduPilot itself where it is installed."""

from contextlib import ExitStack

import pytest

from fanet_firmware_bridge.mavlink.autopilot import Autopilot
from fanet_sitl.flight.airframe import Airframe
from tests.support.bench import SYSTEM_ID, Bench
from tests.support.vehicles import HOME, ardupilot_vehicle, builtin_vehicle, firmware_for

AIRFRAMES = {"plane": Airframe("fixed-wing", 12, 30), "copter": Airframe("multirotor", 10)}


@pytest.fixture(params=["builtin", pytest.param("ardupilot", marks=pytest.mark.ardupilot)])
def launch(request, tmp_path):
    """Boots a plane or a copter on the ground, with some parameters set."""
    with ExitStack() as stack:

        def launch(kind, home=HOME, **parameters):
            airframe = AIRFRAMES[kind]
            if request.param == "builtin":
                vehicle = builtin_vehicle(airframe, SYSTEM_ID, home, parameters)
            else:
                firmware = firmware_for(airframe)
                vehicle = ardupilot_vehicle(
                    firmware, tmp_path, airframe, SYSTEM_ID, home, parameters
                )
            autopilot = Autopilot(stack.enter_context(vehicle), allow_control=True)
            return Bench(stack.enter_context(autopilot), airframe)

        yield launch


@pytest.fixture(params=list(AIRFRAMES))
def kind(request):
    return request.param


@pytest.fixture
def either(launch, kind):
    return launch(kind)


@pytest.fixture
def plane(launch):
    return launch("plane")


@pytest.fixture
def copter(launch):
    return launch("copter")
