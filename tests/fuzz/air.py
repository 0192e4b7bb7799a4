"""A running node that is given whatever its radio and its programs could give it.

    what (1) | sender (1) | src (1) | dst (1) | ttl (1) | header length (1) | header | payload

The payload of `DATAGRAM` and `OWN_DATAGRAM` is an IPv4 datagram.
"""

import struct
from contextlib import suppress
from enum import IntEnum
from functools import partial

from fanet_node import ethernet
from fanet_node.address import BROADCAST, MESH, node_address, parse_address
from fanet_node.ipv4 import decode_datagram, encode_datagram
from fanet_node.packet import (
    MAC_FRAME,
    UDP_IP_HEADER_BYTES,
    MalformedPacketError,
    Packet,
    TrafficClass,
    mac_frame,
)
from fanet_node.telemetry.commands import RouteUpdate
from fanet_node.telemetry.reports import Hops
from tests.fuzz.script import Variant
from tests.support.swarm import LINE, Swarm
from tests.support.telemetry import command

SUBJECT = 2
HEAD = struct.Struct("6B")

_DATA_PORT = 9000
_ODD = [0, parse_address("8.8.8.8"), parse_address("10.78.0.1"), MESH.address | 0xFFFF, BROADCAST]
_ADDRESSES = [node_address(n) for n in range(256 - len(_ODD))] + _ODD
_CLASSES = list(TrafficClass)
_RTP = b"\x80\x60" + bytes(10)
_VIDEO = [b"\x65\x88", b"\x7c\x85\x88", b"\x78\x00\x02\x67\x42\x00\x02\x68\xce"]
"""RFC 6184: a whole key frame, a fragment of one, and two parameter sets together."""


class What(IntEnum):
    CONTROL = 0
    FRAME = 1
    DATA = 2
    DATAGRAM = 3
    OWN_DATA = 4
    OWN_DATAGRAM = 5
    FAILURE = 6
    FIX = 7


def describe(packet, sender, control_port):
    """The message by which the subject gets `packet`."""
    kinds = {MAC_FRAME: What.FRAME, control_port: What.CONTROL}
    what = kinds.get(packet.port, What.DATA) + len(What) * _CLASSES.index(packet.traffic_class)
    ends = map(_ADDRESSES.index, (sender, packet.src, packet.dst))
    return HEAD.pack(what, *ends, packet.ttl, len(packet.header)) + packet.header + packet.payload


class Subject:
    def __init__(self, swarm):
        self.swarm, self.node = swarm, swarm[SUBJECT]
        self.counters = self.node.counters
        self._checked = 0
        if self.node.agent and not swarm.ground:
            command(self.node, RouteUpdate(hops=dict.fromkeys(_CLASSES, Hops(main=1, alternate=3))))

    def run(self, seconds):
        self.swarm.run(seconds)
        for _, packet, next_hop in self.node.sent[self._checked :]:  # it must fit into a frame
            ethernet.encode_payload(packet, self.node.address, next_hop)
        self._checked = len(self.node.sent)
        self.node.stack.routes()

    def take(self, message):
        first, *ends, ttl, length = HEAD.unpack_from(message.ljust(HEAD.size, b"\0"))
        rank, what = divmod(first, len(What))
        sender, src, dst = (_ADDRESSES[end] for end in ends)
        header, payload = message[HEAD.size :][:length], message[HEAD.size :][length:]
        stack, size = self.node.stack, UDP_IP_HEADER_BYTES + len(payload)
        port = (self.node.router.port if what == What.CONTROL else None) or _DATA_PORT
        packet = Packet(src, dst, port, payload, size, ttl, _CLASSES[rank % len(_CLASSES)])
        if what in (What.DATAGRAM, What.OWN_DATAGRAM):
            try:
                packet = decode_datagram(payload)
            except MalformedPacketError:
                return
        if what == What.FRAME:
            stack.received(mac_frame(sender, payload), sender)
        elif what in (What.OWN_DATA, What.OWN_DATAGRAM):
            stack.send(packet)
        elif what == What.FAILURE:
            self._fail_latest()
        elif what == What.FIX:
            self.node.has_fix ^= True
        else:
            stack.received(packet.with_header(header), sender)

    def _fail_latest(self):
        if self.node.sent and self.node.sent[-1][2] != BROADCAST:
            self.node.stack.failed(*self.node.sent[-1][1:])


class FrameSubject(Subject):
    """Its messages are an ethertype and a frame's payload."""

    def take(self, message):
        ethertype, payload = int.from_bytes(message[:2]), message[2:]
        with suppress(MalformedPacketError):
            if ethertype == ethernet.ARP:
                ethernet.decode_arp(payload)
            else:
                packet, sender = ethernet.decode_payload(ethertype, payload)
                self.node.stack.received(packet, sender or node_address(1))


def conversation(swarm, seconds):
    """Data goes both ways, a link breaks, and an absent node is sought.

    Returns the time, packet, sender and next hop of all that the subject heard.
    """
    for turn in range(8):
        swarm.run(seconds / 10)
        if turn > 2:
            swarm[1].send_data(3, bytes(300 * (turn == 4)))
            swarm[3].send_data(1)
        if turn == 5:
            swarm[1].send_data(9)
            swarm.cut(2, 3)
    swarm.link(2, 3)
    swarm.run(seconds / 5)
    heard = [
        (time_s + swarm.delay_s(), packet, swarm[number].address, next_hop)
        for number in (1, 3)
        for time_s, packet, next_hop in swarm[number].sent
        if next_hop in (BROADCAST, node_address(SUBJECT))
    ]
    return sorted(heard, key=lambda each: each[0])


def _own_doings():
    for video in _VIDEO:
        rtp = Packet(node_address(SUBJECT), node_address(3), _DATA_PORT, _RTP + video, 60)
        yield HEAD.pack(What.OWN_DATAGRAM, 0, 0, 0, 0, 0) + encode_datagram(rtp)
    yield HEAD.pack(What.OWN_DATA, 0, SUBJECT, 3, 64, 0)
    yield HEAD.pack(What.FAILURE, 0, 0, 0, 0, 0)
    yield HEAD.pack(What.FIX, 0, 0, 0, 0, 0)


def _messages(make_swarm, seconds):
    swarm = make_swarm(*LINE)
    port = swarm[SUBJECT].router.port
    heard = conversation(swarm, seconds)
    timed = [(time_s, describe(packet, sender, port)) for time_s, packet, sender, _ in heard]
    own = [(seconds * (0.5 + n / 20), message) for n, message in enumerate(_own_doings())]
    return sorted(timed + own, key=lambda each: each[0])


def _frames(make_swarm, seconds):
    arp = ethernet.Arp(ethernet.ARP_REQUEST, bytes(6), node_address(1), bytes(6), node_address(2))
    frames = [(0.0, ethernet.ARP, ethernet.encode_arp(arp))]
    for time_s, *sent in conversation(make_swarm(*LINE), seconds):
        frames.append((time_s, *ethernet.encode_payload(*sent)))
    return [(time_s, ethertype.to_bytes(2) + payload) for time_s, ethertype, payload in frames]


def node_variant(protocol, mac="dcf", seconds=20.0, as_frames=False, secret=None, **mac_params):
    def make_swarm(*numbers):
        return Swarm(protocol, mac, **mac_params).start(*numbers, secret=secret)

    def begin(cleanup, numbers=(SUBJECT,)):
        return (FrameSubject if as_frames else Subject)(make_swarm(*numbers))

    name = "-".join([protocol, mac, *map(str, mac_params.values()), *["sealed"] * bool(secret)])
    record = partial(_frames if as_frames else _messages, make_swarm, seconds)
    return Variant(name, begin, record, 2 * seconds)
