"""What carries a live node, and tells it where it is."""

import os
import time
import tty
from contextlib import ExitStack, suppress
from typing import Protocol

from fanet_hil.job import Job
from fanet_hil.scenario.resolve import Node
from fanet_node.linux.poller import Poller
from fanet_sitl.clock import Clock
from fanet_sitl.gps import Gps
from fanet_sitl.mobility.body import Body
from fanet_sitl.vehicle.builtin import BuiltinVehicle

_BAUD = 115_200
_SYSTEM_IDS = 250  # those above are ground stations'
_READ_BYTES = 4096


class Vehicle(Protocol):
    @property
    def body(self) -> Body:
        """Where the medium finds it."""

    @property
    def autopilot(self) -> str:
        """The MAVLink address at which its node finds it."""

    def start(self) -> None:
        """The scenario's clock is about to run."""

    def set_battery(self, percent: float) -> None: ...


def open_vehicle(job: Job, node: Node, clock: Clock, poller: Poller, cleanup: ExitStack) -> Vehicle:
    return _BuiltinOnTerminal(job, node, clock, poller, cleanup)


class _BuiltinOnTerminal:
    """The built-in vehicle, behind a pseudo-terminal that stands for its serial port."""

    def __init__(
        self, job: Job, node: Node, clock: Clock, poller: Poller, cleanup: ExitStack
    ) -> None:
        scenario = job.scenario
        self._poller = poller
        self.body = BuiltinVehicle(
            clock,
            (node.id - 1) % _SYSTEM_IDS + 1,
            node.airframe,
            scenario.origin,
            path=node.motion.path(job.seed),
            mission=node.motion.mission,
            gps_error=Gps(scenario.spec.gps, scenario.origin, job.seed, node.id).error,
            start_utc_s=time.time(),
            parameters={"BATT_CAPACITY": node.battery_mah} if node.battery_mah else None,
        )
        # The node's end stays open here too, so that the line does not hang up when it restarts.
        self._line, nodes_end = os.openpty()
        cleanup.callback(os.close, self._line)
        cleanup.callback(os.close, nodes_end)
        tty.setraw(nodes_end)
        os.set_blocking(self._line, False)
        self.autopilot = f"{os.ttyname(nodes_end)}:{_BAUD}"

    def start(self) -> None:
        port = self.body.open_port(self._write)

        def read() -> None:
            with suppress(BlockingIOError):  # the node has flushed the line meanwhile
                port.feed(os.read(self._line, _READ_BYTES))

        self._poller.watch(self._line, read)

    def set_battery(self, percent: float) -> None:
        self.body.battery_percent = percent

    def _write(self, frame: bytes) -> None:
        with suppress(BlockingIOError):  # as on a real line, what nobody reads is lost
            os.write(self._line, frame)
