"""Messages on their way out: numbered, jittered and packed together (sections 3.3 and 3.5)."""

from collections.abc import Callable, Iterable

from fanet_node.host import Host, Timer
from fanet_node.routing.olsr import wire
from fanet_node.routing.olsr.messages import SEQUENCE_MASK


class Outbox:
    def __init__(self, host: Host, send: Callable[[bytes], None], max_jitter_s: float) -> None:
        self._host = host
        self._send = send
        self._max_jitter_s = max_jitter_s
        # A random start keeps a restarted node's messages from being taken for duplicates.
        self._message_sequence = host.random.randrange(SEQUENCE_MASK + 1)
        self._packet_sequence = host.random.randrange(SEQUENCE_MASK + 1)
        self._waiting: list[bytes] = []
        self._waiting_bytes = 0
        self._timer: Timer | None = None

    def originate(
        self, message_type: int, validity_s: float, ttl: int, bodies: Iterable[bytes]
    ) -> None:
        """Add messages of our own. They leave with the next `flush`."""
        for body in bodies:
            sequence = self._message_sequence = (self._message_sequence + 1) & SEQUENCE_MASK
            address = self._host.address
            self._add(wire.encode_message(message_type, validity_s, address, ttl, sequence, body))

    def relay(self, message: bytes) -> None:
        """Send after a jitter, or sooner if a packet leaves anyway."""
        self._add(message)
        if self._timer is None:
            jitter_s = self._host.random.uniform(0, self._max_jitter_s)
            self._timer = self._host.call_later(jitter_s, self.flush)

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if self._waiting:
            self._packet_sequence = (self._packet_sequence + 1) & SEQUENCE_MASK
            self._send(wire.encode_packet(self._packet_sequence, self._waiting))
            self._waiting = []
            self._waiting_bytes = 0

    def _add(self, message: bytes) -> None:
        if self._waiting_bytes + len(message) > wire.MAX_MESSAGE_BYTES:
            self.flush()
        self._waiting.append(message)
        self._waiting_bytes += len(message)
