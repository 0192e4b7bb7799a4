"""`fanet field node`: the agent on a real computer, with its autopilot, daemon and probe."""

import errno
import logging
import math
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from threading import Event

from pyroute2.iproute import IPRoute
from pyroute2.netlink.exceptions import NetlinkError

from fanet_firmware_bridge.errors import FanetError
from fanet_firmware_bridge.files import last_lines
from fanet_firmware_bridge.mavlink.signing import read_key
from fanet_groundstation.broker.keeper import TetheredProcess
from fanet_groundstation.broker.plan import BrokerPlan
from fanet_hil.field import bundle
from fanet_hil.field.agent import Agent
from fanet_hil.field.bundle import LOGS, STANDBY, NodeManifest
from fanet_hil.field.clock import FlightClock
from fanet_hil.field.contact import Contact
from fanet_hil.field.iperf import uses_iperf
from fanet_hil.field.recording import Equipment, Recording
from fanet_hil.field.schedule import Slot
from fanet_hil.iperf.flow import require_program
from fanet_hil.results.claim import lock_folder
from fanet_node.address import MESH
from fanet_node.linux.fixes import FixReader, LinkSettings
from fanet_node.linux.poller import Poller
from fanet_node.telemetry.access import node_user
from fanet_node.telemetry.mailbox import Mailbox
from fanet_node.telemetry.topics import command_filter

_TICK_S = 0.1
_RESTART_S = 1.0
_SETTLED_S = 10.0
_FENCE_METRIC = 7700

_log = logging.getLogger(__name__)


def run_agent(folder: Path, allow_control: bool) -> None:
    """Until a signal comes."""
    folder = folder.absolute()
    manifest = bundle.read_node_bundle(folder)
    for flow in (flow for run in manifest.runs for flow in run.flows):
        if uses_iperf(flow) and manifest.node in (flow.src, flow.dst):
            require_program(flow)
    (folder / LOGS).mkdir(exist_ok=True)
    stop = Event()
    with ExitStack() as cleanup:
        lock_folder(folder, cleanup, f"another `fanet field node` is using {folder}")
        poller = cleanup.enter_context(closing(Poller()))
        signals = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
        cleanup.enter_context(poller.on_signals(signals, stop.set))
        cleanup.enter_context(_fence())
        link = _open_autopilot(folder, manifest, allow_control, poller, cleanup)
        clock = FlightClock(folder / LOGS)
        equipment = Equipment(manifest, clock, poller, link.autopilot if link else None)
        crew = cleanup.enter_context(closing(_Crew(folder, equipment, allow_control)))
        mailbox = cleanup.enter_context(closing(Mailbox()))
        poller.watch(mailbox.fileno(), mailbox.run)
        contact = Contact(manifest.access(node_user(manifest.node), folder), mailbox)
        agent = Agent(folder, manifest, clock, contact, crew)
        contact.start(command_filter(manifest.node), agent.receive, cleanup)
        tick_s = 0.0
        while not stop.is_set():
            if time.monotonic() >= tick_s:
                tick_s = time.monotonic() + _TICK_S
                if link:
                    link.service()
                    if (offset_s := link.autopilot.utc_offset_s) is not None:
                        clock.set_by_gps(offset_s)
                agent.tick()
            poller.poll(max(min(crew.service(), tick_s - time.monotonic()), 0))


@contextmanager
def _fence() -> Iterator[None]:
    """While no daemon routes, what is meant for the mesh must not leave by the default route."""
    route = {"dst": str(MESH), "type": "unreachable", "priority": _FENCE_METRIC}
    with IPRoute() as netlink:
        try:
            netlink.route("replace", **route)
        except NetlinkError as error:
            cause = "run it as root" if error.code == errno.EPERM else os.strerror(error.code)
            raise FanetError(f"a node changes routes: {cause}") from None
        try:
            yield
        finally:
            with suppress(NetlinkError):
                netlink.route("del", **route)


def _open_autopilot(
    folder: Path, manifest: NodeManifest, allow_control: bool, poller: Poller, cleanup: ExitStack
) -> FixReader | None:
    if manifest.autopilot is None:
        return None
    key_file = folder / bundle.SIGNING_KEY
    settings = LinkSettings(
        manifest.system_id,
        read_key(key_file) if key_file.exists() else None,
        folder / LOGS / "flight.tlog" if manifest.tlog else None,
        f"tcpin:127.0.0.1:{bundle.AUTOPILOT_PORT}",
    )
    link = FixReader(manifest.autopilot, settings, allow_control, poller)
    return cleanup.enter_context(closing(link))


class _Crew:
    """Each run has a new daemon, so that it starts with empty tables as in the other worlds."""

    def __init__(self, folder: Path, equipment: Equipment, allow_control: bool) -> None:
        self._folder, self._equipment = folder, equipment
        self._options = ["--allow-control"] * allow_control
        self._log: Path | None = None
        """The daemon's. Each run has its own."""
        self._daemon: TetheredProcess | None = None
        self._started_s = -math.inf
        self._last_words: str | None = None
        self._recording: Recording | None = None
        self._cleanup = ExitStack()

    @property
    def trouble(self) -> str | None:
        if self._last_words and time.monotonic() < self._started_s + _SETTLED_S:
            return f"its daemon has stopped: {self._last_words}"
        if autopilot := self._equipment.autopilot:
            if not autopilot.connected:
                return f"its autopilot does not answer ({autopilot.trouble or 'no heartbeat'})"
            if self._equipment.surroundings().position is None:
                return "no GPS fix"
        return None

    def follow(self, slot: Slot | None, folder: Path | None) -> None:
        name = slot.run.label if slot else STANDBY
        log = (folder or self._folder / LOGS) / f"{name}.txt"
        if log != self._log:
            self._end_recording()
            _log.info("now: %s", name)
            self._log, self._last_words, self._started_s = log, None, -math.inf
            log.parent.mkdir(parents=True, exist_ok=True)
            if slot:
                self._recording = Recording(self._equipment, slot, log.parent, self._cleanup)
            self._stop_daemon()  # only now, since it takes a while and the run has begun
        if slot and self._recording:
            self._recording.slot = slot
        self._keep_daemon(bundle.daemon_file(slot.run.protocol if slot else None), log)

    def service(self) -> float:
        return self._recording.service() if self._recording else math.inf

    def close(self) -> None:
        try:
            self._end_recording()
        finally:
            self._stop_daemon()

    def _end_recording(self) -> None:
        self._recording = None
        self._cleanup.close()

    def _stop_daemon(self) -> None:
        if self._daemon:
            self._daemon.stop()
        self._daemon = None

    def _keep_daemon(self, file: str, log: Path) -> None:
        if self._daemon and not self._daemon.is_running:
            self._stop_daemon()
            self._last_words = "".join(last_lines(log)[-1:]) or "no message"
            _log.warning("the daemon has stopped: %s", self._last_words)
            if self._recording:
                self._recording.note(f"daemon stopped, and was started again: {self._last_words}")
        if self._daemon is None and time.monotonic() > self._started_s + _RESTART_S:
            argv = [sys.executable, "-P", "-m", "fanet_hil", "node", file, *self._options]
            with log.open("ab") as output:
                plan = BrokerPlan("fanet node", argv, self._folder)
                self._daemon = TetheredProcess(plan, output.fileno())
            self._started_s = time.monotonic()
