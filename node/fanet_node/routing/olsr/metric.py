"""What a variant measures on each link, and the two kinds of measurement in RFC 3626."""

import math

from fanet_node.routing.olsr.codec import Codec
from fanet_node.routing.olsr.messages import SEQUENCE_MASK, Hello
from fanet_node.routing.olsr.params import OlsrParams

RFC_CODEC = Codec(hello_type=1, tc_type=2, cost=lambda report: 1.0)

FIRST_LOSS_INTERVALS = 1.5
"""As in olsrd, a HELLO may be half an interval late before it counts as lost."""

_MAX_SEQUENCE_GAP = 256
"""A longer jump in packet sequence numbers is a restart, not a run of losses."""


class LinkMetric:
    """The measurements of one link. This one takes none, so every link costs one hop."""

    def __init__(self) -> None:
        self.report = b""
        """What HELLOs and TCs say of the link. The codec derives its cost from this."""
        self.pending = False
        """Whether the link is held back from use (section 14)."""
        self.silence_due_s = math.inf
        """When `silence` is next to be called."""

    def hear_hello(self, hello: Hello, their_report: bytes, now: float) -> None:
        """Take a HELLO, with its report on this link, which is empty if it has none."""

    def hear_packet(self, sequence: int, now: float) -> None:
        """Take any packet, after its HELLO. Called only for variants that ask for it."""

    def silence(self) -> None:
        """Take the lack of a packet that was due, and put `silence_due_s` off."""


class Hysteresis(LinkMetric):
    """Section 14.3: a link is used between rising over one threshold and falling under another."""

    def __init__(self, params: OlsrParams) -> None:
        super().__init__()
        self.pending = True
        self._params = params
        self._quality = 0.0
        self._interval_s = math.inf
        self._sequence: int | None = None
        self._silences = 0

    def hear_hello(self, hello: Hello, their_report: bytes, now: float) -> None:
        self._interval_s = hello.interval_s

    def hear_packet(self, sequence: int, now: float) -> None:
        gap = 0 if self._sequence is None else (sequence - self._sequence - 1) & SEQUENCE_MASK
        if gap <= _MAX_SEQUENCE_GAP:
            for _ in range(gap - self._silences):
                self._sample(0.0)
        self._sample(1.0)
        self._sequence = sequence
        self._silences = 0
        self.silence_due_s = now + FIRST_LOSS_INTERVALS * self._interval_s

    def silence(self) -> None:
        self._sample(0.0)
        self._silences += 1
        self.silence_due_s += self._interval_s

    def _sample(self, received: float) -> None:
        self._quality += self._params.hysteresis_scaling * (received - self._quality)
        if self._quality > self._params.hysteresis_high:
            self.pending = False
        elif self._quality < self._params.hysteresis_low:
            self.pending = True
