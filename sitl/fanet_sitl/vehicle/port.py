"""One MAVLink connection of the built-in vehicle."""

from collections.abc import Callable

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from fanet_sitl.vehicle._autopilot import Autopilot
from fanet_sitl.vehicle._streams import Streams
from fanet_sitl.vehicle._telemetry import TELEMETRY

COMPONENT_ID: int = mavlink.MAV_COMP_ID_AUTOPILOT1

_SIGNING_EPOCH_UTC_S = 1_420_070_400
_SIGNING_TICKS_PER_S = 100_000
_MAX_SIGNING_TICKS = 2**47


class Port:
    """Its owner calls `feed` and `close`. The rest is for the vehicle."""

    def __init__(
        self,
        autopilot: Autopilot,
        write: Callable[[bytes], None],
        receive: Callable[["Port", mavlink.MAVLink_message], None],
        number: int,
    ) -> None:
        self.streams = Streams(autopilot.clock, self.report, autopilot.firmware.stream_rate_hz)
        self.peers: set[tuple[int, int]] = set()
        """The systems and components that have been heard here."""
        self.closed = False
        self._autopilot = autopilot
        self._write = write
        self._receive = receive
        self._number = number
        self._unread = bytearray()
        self._reading = False
        self._codec = mavlink.MAVLink(None, srcComponent=COMPONENT_ID)
        self._codec.robust_parsing = True
        self._codec.signing.link_id = number % 256
        self._codec.signing.allow_unsigned_callback = self._accepts_unsigned

    def feed(self, data: bytes) -> None:
        """Take bytes from the other end, cut anywhere. Answers are written before it returns."""
        self._unread += data
        if self._reading:  # Called from `write`, by a peer that answers at once.
            return
        self._reading = True
        try:
            while self._unread and not self.closed:
                data, self._unread = bytes(self._unread), bytearray()
                for message in self._codec.parse_buffer(data) or ():
                    if message.get_msgId() >= 0:  # Not junk, and of a known kind.
                        self._receive(self, message)
        finally:
            self._reading = False
            self._unread.clear()

    def close(self) -> None:
        self.closed = True
        self.streams.stop()

    def restart(self, system_id: int) -> None:
        self._codec.srcSystem = system_id
        self._codec.seq = 0
        self.peers.clear()
        self.streams.restart()

    def set_signing(self, key: bytes | None, timestamp: int) -> None:
        signing = self._codec.signing
        signing.secret_key, signing.sign_outgoing = key, key is not None
        signing.timestamp = min(timestamp, _MAX_SIGNING_TICKS)
        signing.stream_timestamps.clear()

    def report(self, message_id: int) -> None:
        """Send the telemetry message with this id."""
        if (message := TELEMETRY[message_id](self._autopilot)) is not None:
            self.send(message)

    def send(self, message: mavlink.MAVLink_message) -> None:
        codec = self._codec
        if codec.signing.sign_outgoing:
            now = int((self._autopilot.gps.utc_s - _SIGNING_EPOCH_UTC_S) * _SIGNING_TICKS_PER_S)
            codec.signing.timestamp = max(codec.signing.timestamp, now)
        frame = message.pack(codec)
        codec.seq = (codec.seq + 1) % 256
        self.forward(frame)

    def forward(self, frame: bytes) -> None:
        if not self.closed:
            self._write(frame)

    def _accepts_unsigned(self, _: mavlink.MAVLink, message_id: int) -> bool:
        """ArduPilot trusts its first port, which is USB, and a radio's own status reports."""
        return self._number == 0 or message_id == mavlink.MAVLINK_MSG_ID_RADIO_STATUS
