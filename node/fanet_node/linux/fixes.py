"""The node's position, from its autopilot."""

from fanet_firmware_bridge.fix import Fix
from fanet_node.linux.poller import Poller


class FixReader:
    """Keeps the autopilot's link in the poller, across reconnections."""

    def __init__(self, address: str, poller: Poller) -> None:
        # A node without an autopilot is spared pymavlink's memory.
        from fanet_firmware_bridge.mavlink.autopilot import Autopilot

        self._autopilot = Autopilot(address)
        self._poller = poller
        self._fd: int | None = None

    @property
    def fix(self) -> Fix | None:
        return self._autopilot.fix

    @property
    def utc_offset_s(self) -> float | None:
        return self._autopilot.utc_offset_s

    @property
    def battery_percent(self) -> float | None:
        battery = self._autopilot.battery
        return battery.percent if battery else None

    def service(self) -> None:
        """Call this at least every 0.2 s."""
        self._autopilot.service()
        # A new connection may have the number of the old one, so watch it afresh each time.
        if self._fd is not None:
            self._poller.forget(self._fd)
        self._fd = self._autopilot.fileno()
        if self._fd is not None:
            self._poller.watch(self._fd, self.service)

    def close(self) -> None:
        self._autopilot.close()
