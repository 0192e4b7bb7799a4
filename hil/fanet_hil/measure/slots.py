"""What a TDMA does with the air, as read from the frames that its nodes hand to their radios."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from fanet_hil.job import Job
from fanet_hil.results.model import ChannelUse, SlotRun
from fanet_hil.scenario.tdma import is_tdma
from fanet_hil.traffic import Flow
from fanet_node.address import BROADCAST, Address, node_id
from fanet_node.mac.tdma import frames
from fanet_node.mac.tdma.frames import DATA_HEADER_BYTES, REPLY_BYTES, Reply
from fanet_node.mac.tdma.layout import Layout, Part, Period
from fanet_node.mac.tdma.schedule import runs
from fanet_node.packet import MAC_FRAME, MalformedPacketError, Packet
from fanet_node.security.seal import SEAL_BYTES
from fanet_sitl.clock import Clock
from fanet_sitl.radio.card import Card

_Tap = Callable[[Packet, Address, Address], None]


class SlotWatch:
    def __init__(
        self,
        clock: Clock,
        layout: Layout,
        gps_time_s: Callable[[], float],
        traffic_s: tuple[float, float],
    ) -> None:
        """It looks from the first to the second of `traffic_s`."""
        self._clock, self._layout, self._gps_time_s = clock, layout, gps_time_s
        self._start_s, self._stop_s = traffic_s
        self._nodes: list[int] = []
        self._busy_s: defaultdict[tuple[int, bool], float] = defaultdict(float)
        self._number: int | None = None
        self._frame_start_s = 0.0
        self._frame: list[SlotRun] = []
        self._fullest: list[SlotRun] = []

    def watch(self, cards: Mapping[int, Card]) -> None:
        self._nodes = list(cards)
        for card in cards.values():
            card.tap = partial(self._see, card.address, card.tap)

    def schedule(self) -> list[SlotRun]:
        """The bookings of the last frame that served the most links."""
        return max(self._frame, self._fullest, key=_links)

    def channel_use(self) -> list[ChannelUse]:
        span_s = min(self._stop_s, self._clock.now) - self._start_s
        busy_s = self._busy_s
        return [
            ChannelUse(node, busy_s[node, True] / span_s, busy_s[node, False] / span_s)
            for node in (self._nodes if span_s > 0 else ())
        ]

    def _see(
        self, here: Address, tap: _Tap | None, packet: Packet, sender: Address, next_hop: Address
    ) -> None:
        if tap:
            tap(packet, sender, next_hop)
        if not self._start_s <= self._clock.now < self._stop_s:
            return
        seal_bytes = self._layout.seal_bytes
        if packet.port != MAC_FRAME:
            if next_hop != BROADCAST:
                exchange_s = self._layout.exchange_s(packet.size - DATA_HEADER_BYTES - seal_bytes)
                self._busy_s[node_id(here), sender == here] += exchange_s
        elif sender == here and len(packet.payload) == REPLY_BYTES + seal_bytes:
            with suppress(MalformedPacketError):  # live, any program may send anything
                if isinstance(message := frames.decode(packet.payload[:REPLY_BYTES]), Reply):
                    self._note(message)

    def _note(self, reply: Reply) -> None:
        layout, gps_s = self._layout, self._gps_time_s()
        moment = layout.locate(reply.stamp_us, gps_s)
        if moment.part != Part.CONFIRM:
            return
        if moment.frame != self._number:
            self._fullest, self._frame, self._number = self.schedule(), [], moment.frame
            self._frame_start_s = self._clock.now + moment.frame * layout.frame_s - gps_s
        ends = node_id(reply.sender), node_id(reply.receiver)
        by_piggyback = moment.period is Period.PIGGYBACK
        self._frame += [
            SlotRun(self._frame_start_s, layout.data_slots, *ends, first, length, by_piggyback)
            for first, length in runs(reply.slots)
        ]


def slot_watch(job: Job, clock: Clock, flows: Sequence[Flow], live: bool) -> SlotWatch | None:
    """None unless the job runs a TDMA."""
    mac = job.mac(next(iter(job.scenario.nodes)), live)
    if not is_tdma(mac):
        return None
    start_s = min((flow.start_s for flow in flows), default=0.0)
    stop_s = max((flow.stop_s for flow in flows), default=math.inf)
    gps_time_s = time.time if live else lambda: clock.now
    return SlotWatch(
        clock, Layout(mac.params, SEAL_BYTES * job.has_mesh_key), gps_time_s, (start_s, stop_s)
    )


def _links(frame: list[SlotRun]) -> int:
    return len({(run.src, run.dst) for run in frame})
