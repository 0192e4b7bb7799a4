"""Acting at set times of a frame, and counting the slots for which the node was too late."""

from collections.abc import Callable

from fanet_node.host import Args, Host
from fanet_node.mac.tdma.layout import Layout, Period

KEPT_SLOTS = "kept slots"
MISSED_SLOTS = "missed slots"
MISSED_FRAMES = "missed frames"

_MOST_MISSED_FRAMES = 1000
"""A longer gap is a step of the clock, such as when GPS time first comes."""


class Pacer:
    def __init__(self, host: Host, layout: Layout) -> None:
        self.frame = 0
        """Counts the frames of this node's life, whatever the clock does."""
        self.number: int | None = None
        """The frame's number by GPS time, which all nodes share."""
        self.beam = 0
        self._host, self._layout = host, layout
        self._start_s = 0.0
        self._bearing_deg: float | None = None

    @property
    def offset_s(self) -> float:
        """Since the frame began."""
        return self._host.now() - self._start_s

    def wait_for_frame(self, callback: Callable[[], None]) -> None:
        frame_s = self._layout.frame_s
        self._host.call_later(-self._host.gps_time_s() % frame_s, callback)

    def begin_frame(self) -> int:
        """Align with GPS time again. Returns the frame's number."""
        host, frame_s = self._host, self._layout.frame_s
        gps_s = host.gps_time_s()
        number = round(gps_s / frame_s)
        skipped = 0 if self.number is None else number - self.number - 1
        if 0 < skipped < _MOST_MISSED_FRAMES:
            host.count(MISSED_FRAMES, skipped)
        self.frame, self.number = self.frame + 1, number
        self._start_s = host.now() + (number * frame_s - gps_s)
        return number

    def at(self, offset_s: float, callback: Callable[[*Args], None], *args: *Args) -> None:
        self._host.call_later(offset_s - self.offset_s, callback, *args)

    def face(self, period: Period, slot: int, beam: int) -> None:
        """Steer the antenna when that slot begins."""
        if self._layout.beams > 1:
            self.at(self._layout.offset_s(period, slot), self._steer, beam)

    def speak(self, period: Period, slot: int, send: Callable[[], None]) -> None:
        """Call `send` in that slot, unless what it sends would run into the next."""
        start_s = self._layout.offset_s(period, slot)
        guard_s = self._layout.guard_s
        self.at(start_s + guard_s / 2, self._speak, start_s + guard_s, send)

    def is_in_time(self, latest_s: float) -> bool:
        """Count a slot as kept or missed."""
        in_time = self.offset_s <= latest_s
        self._host.count(KEPT_SLOTS if in_time else MISSED_SLOTS)
        return in_time

    def _speak(self, latest_s: float, send: Callable[[], None]) -> None:
        if self.is_in_time(latest_s):
            send()

    def _steer(self, beam: int) -> None:
        bearing_deg = 360 * beam / self._layout.beams
        if bearing_deg != self._bearing_deg:
            self.beam, self._bearing_deg = beam, bearing_deg
            self._host.steer(bearing_deg)
