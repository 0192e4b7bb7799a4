"""Our bytes as tshark reads them, others' bytes as we read them, and damaged bytes."""

import json
import struct
import subprocess
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.dot11 import Dot11  # noqa: F401 (lets scapy read 802.11 captures)
from scapy.layers.inet import IP, UDP
from scapy.utils import RawPcapWriter, rdpcap

from fanet_firmware_bridge.fix import Fix
from fanet_firmware_bridge.geo import GeoPoint
from fanet_node.address import Prefix, format_address, node_address, parse_address
from fanet_node.ipv4 import encode_datagram
from fanet_node.packet import MalformedPacketError
from fanet_node.routing.base import Route
from fanet_node.routing.olsr import wire
from fanet_node.routing.olsr.codec import Codec
from fanet_node.routing.olsr.etx import ETX_CODEC
from fanet_node.routing.olsr.messages import Listing
from fanet_node.routing.olsr.metric import RFC_CODEC
from fanet_node.routing.olsr.predictive import predictive_codec
from fanet_node.routing.olsr.router import EtxRouter, OlsrRouter, PredictiveRouter
from tests.node.routing.olsr.talk import (
    ROUTERS,
    SYM,
    feed,
    hello,
    lone,
    message,
    packet,
    raw_sent,
    swarm,
    table,
    tc,
    tell,
)
from tests.support.network import Network

LAN = "192.168.40.0/24"
LINKTYPE_RAW = 101
CODECS = {OlsrRouter: RFC_CODEC, EtxRouter: ETX_CODEC, PredictiveRouter: predictive_codec(0.2)}


def chain_with_gateway(router_type):
    network = swarm(router_type, (1, 2, 3, 4))
    network.add(4, router_type, announce=(LAN,))
    network.run(30)
    return network


def dissect(node, path):
    """The OLSR messages that the node sent, each as tshark's field name -> values."""
    with RawPcapWriter(str(path), linktype=LINKTYPE_RAW) as capture:
        for _, sent, _ in node.sent:
            capture.write(encode_datagram(sent))
    command = ["tshark", "-r", str(path), "-T", "json"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "_ws.malformed" not in text
    # tshark remarks on every IP TTL of 1, which is right for a packet to neighbours.
    assert text.count('"_ws.expert.message"') == text.count('"ip.ttl.too_small"')
    messages = []

    def walk(pairs):
        for name, value in pairs:
            if name == "olsr.message_type":
                messages.append({})
            if isinstance(value, list):
                walk(value)
            elif name.startswith("olsr.") and messages:
                messages[-1].setdefault(name.removeprefix("olsr."), []).append(value)

    for frame in json.loads(text, object_pairs_hook=list):
        walk(frame)
    return messages


@pytest.mark.parametrize(
    ("router_type", "types", "times_s"),
    [(OlsrRouter, ("1", "2"), (2, 6, 15)), (EtxRouter, ("201", "202"), (0.5, 5, 76))],
)
def test_tshark_reads_our_packets(router_type, types, times_s, tmp_path):
    node = chain_with_gateway(router_type)[3]
    messages = dissect(node, tmp_path / "olsr.pcap")
    assert [int(it["message_type"][0]) for it in messages] == [data[0] for data in raw_sent(node)]
    latest = {(it["message_type"][0], it["origin_addr"][0]): it for it in messages}
    own_hello, own_tc = (latest[kind, "10.77.0.3"] for kind in types)
    shown_s = (own_hello["htime"], own_hello["vtime"], own_tc["vtime"])
    assert tuple(float(it[0]) for it in shown_s) == times_s
    assert (own_hello["ttl"], own_hello["willingness"], own_tc["ttl"]) == (["1"], ["3"], ["255"])
    codes = dict(zip(own_hello["neighbor_addr"], own_hello["link_type"], strict=True))
    assert codes == {"10.77.0.2": "10", "10.77.0.4": "6"}
    assert own_tc["neighbor_addr"] == ["10.77.0.2", "10.77.0.4"]
    hna = latest["4", "10.77.0.4"]
    shown = [hna[field][0] for field in ("network_addr", "netmask", "ttl", "hop_count")]
    assert shown == ["192.168.40.0", "255.255.255.0", "254", "1"]
    if router_type is EtxRouter:
        assert own_hello["lq"] == own_hello["nlq"] == own_tc["lq"] == own_tc["nlq"] == ["255"] * 2


def test_the_polsr_hello_is_laid_out_as_figure_2():
    node = lone(PredictiveRouter)
    node.locate = lambda now: Fix(now, GeoPoint(-33.5, 151.25, 75.5))
    node.network.run(0.2)
    [data] = raw_sent(node)
    assert (data[0], data[12:]) == (211, struct.pack("!hBBff", 151, 0x03, 3, -33.5, 151.25))


def test_times_match_the_examples_of_section_18_3_and_round_up():
    assert [wire.encode_time(it) for it in (2, 6, 15, 30)] == [0x05, 0x86, 0xE7, 0xE8]
    rounded = [wire.decode_time(wire.encode_time(it)) for it in (0.01, 2.01, 300, 1e6)]
    assert rounded == [0.0625, 2.125, 304, 3968]


@pytest.mark.parametrize("codec", CODECS.values())
@given(size=st.integers(0, 800), ansn=st.integers(0, 65535))
@settings(max_examples=15)
def test_hello_and_tc_of_any_length_survive_the_wire(codec, size, ansn):
    kinds = [(1, 0), (3, 0), (2, 1), (2, 2), (0, 1)]
    report = b"" if codec is RFC_CODEC else bytes([200, 100, 0, 0])
    listings = {node_address(n): Listing(*kinds[n % 5], report) for n in range(size)}
    heard, advertised = {}, {}
    for body in codec.encode_hello(2, 6, None, listings):
        [found] = codec.decode(packet(message(codec.hello_type, 1, body))).hellos
        assert (found.content.interval_s, found.content.willingness) == (2, 6)
        heard |= found.content.listings
    for body in codec.encode_tc(ansn, dict.fromkeys(listings, report)):
        [found] = codec.decode(packet(message(codec.tc_type, 1, body))).flooded
        assert found.content.ansn == ansn
        advertised |= found.content.neighbours
    assert (heard, advertised) == (listings, dict.fromkeys(listings, codec.cost(report)))


def test_an_lq_tc_tells_olsrd_whether_it_is_whole():
    for size, borders in (0, [b"\xff\xff"]), (181, [b"\xff\xff"]), (182, [b"\0\0"] * 2):
        bodies = ETX_CODEC.encode_tc(1, dict.fromkeys(range(size), bytes(4)))
        assert [body[2:4] for body in bodies] == borders


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        packet(tc(5, 1, [6]))[:-1],
        packet(tc(5, 1, [6])[:-4]),
        packet(bytes(12)),
        packet(message(2, 5, b"\0\1\0\0\x0a")),
        packet(message(1, 2, bytes([0, 0, 5, 3, 6, 0, 0, 0]))),
        packet(message(4, 5, bytes(4))),
    ],
)
def test_a_malformed_packet_is_counted_and_changes_nothing(payload):
    node = lone()
    tell(node, 2, hello(2, {SYM: [1, 5]}))
    feed(node, node_address(2), payload)
    assert (node.counters["bad packets"], set(table(node))) == (1, {2, 5})


@pytest.mark.parametrize("codec", CODECS.values())
@given(kind=st.sampled_from([1, 2, 3, 4, 201, 202, 211, 212]), noise=st.binary(max_size=60))
def test_noise_decodes_or_is_called_malformed(codec, kind, noise):
    for payload in noise, packet(noise), packet(message(kind, 2, noise)):
        try:
            datagram = codec.decode(payload)
        except MalformedPacketError:
            continue
        assert 12 * (len(datagram.hellos) + len(datagram.flooded)) <= len(payload) - 4


@pytest.fixture(scope="module", params=ROUTERS)
def recording(request):
    sent = chain_with_gateway(request.param)[2].sent
    return request.param, [it.payload for _, it, _ in sent[-12:]]


@given(
    damage=st.lists(st.tuples(st.integers(0, 99), st.integers(0, 255)), min_size=12, max_size=36)
)
def test_a_router_works_on_after_damaged_packets(recording, damage):
    router_type, payloads = recording
    node = lone(router_type)
    node.locate = lambda now: Fix(now, GeoPoint(46.5, 6.5, 400))
    for turn, (place, value) in enumerate(damage):
        payload = bytearray(payloads[turn % len(payloads)])
        payload[place % len(payload)] = value
        feed(node, node_address(2), bytes(payload))
        node.network.run(0.3)
        assert all(it.next_hop == node_address(2) for it in node.router.routes().values())
    datagrams = [CODECS[router_type].decode(sent.payload) for _, sent, _ in node.sent]
    assert {found.originator for it in datagrams for found in it.hellos} == {node.address}


def captured(path):
    """Each OLSR packet's time, sender and payload."""
    return [
        (float(frame.time), parse_address(frame[IP].src), bytes(frame[UDP])[8 : frame[UDP].len])
        for frame in rdpcap(str(path))
        if UDP in frame and frame[UDP].dport == wire.PORT
    ]


@pytest.mark.parametrize(("name", "router_type"), [("rfc", OlsrRouter), ("etx", EtxRouter)])
@pytest.mark.parametrize(
    ("number", "heard", "expected"),
    [(1, {2}, {2: (2, 1), 3: (2, 2), 4: (2, 3)}), (2, {1, 3}, {1: (1, 1), 3: (3, 1), 4: (3, 2)})],
)
def test_we_learn_the_chain_from_real_olsrd(samples, name, router_type, number, heard, expected):
    packets = captured(samples / f"pcap_olsr/olsrd_chain_{name}.pcap")
    network = Network()
    node = network.add(number, router_type)
    for time_s, sender, payload in packets:
        network.clock.run_until(time_s - packets[0][0])
        if sender in map(node_address, heard):
            feed(node, sender, payload)
    via, hops = expected[4]
    assert (table(node), node.counters["bad packets"]) == (expected, 0)
    assert node.router.routes()[Prefix.parse(LAN)] == Route(node_address(via), hops)


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("ns3_tc", RFC_CODEC),
        ("ns3_mixed_traffic", RFC_CODEC),
        ("olsrd_chain_rfc", RFC_CODEC),
        ("olsrd_chain_etx", ETX_CODEC),
        ("olsrd_lq_hello_hna", ETX_CODEC),
    ],
)
def test_others_captures_hold_the_messages_that_tshark_counts(samples, name, codec):
    expected = json.loads((samples / "EXPECTED.json").read_text())[f"pcap_olsr/{name}.pcap"]
    datagrams = [codec.decode(it[2]) for it in captured(samples / f"pcap_olsr/{name}.pcap")]
    messages = [found for it in datagrams for found in it.hellos + it.flooded]
    types = {"Hello": codec.hello_type, "Tc": codec.tc_type, "Hna": wire.HNA_TYPE}
    counts = Counter(str(types[type(it.content).__name__]) for it in messages)
    assert counts == expected["olsr_messages_by_type"]
    if "originators" in expected:
        assert {format_address(it.originator) for it in messages} == set(expected["originators"])


def test_a_smart_gateways_mask_means_the_default_route_and_other_broken_masks_nothing():
    entries = ["0.0.0.0", "0.7.4.4", "10.1.0.0", "255.0.255.0", "10.2.0.0", "255.255.0.0"]
    body = b"".join(parse_address(it).to_bytes(4) for it in entries)
    assert list(map(str, wire.decode_hna(body).networks)) == ["0.0.0.0/0", "10.2.0.0/16"]


@pytest.mark.parametrize(("routers", "is_kept"), [(1, False), (2, True)])
def test_only_routers_that_share_a_process_keep_a_thousand_decoded_messages(routers, is_kept):
    codec = Codec(1, 2, lambda report: 1.0)
    for _ in range(routers):
        codec.add_router()
    packets = [packet(message(2, 1, codec.encode_tc(ansn, {})[0])) for ansn in range(1000)]
    first, *_ = (codec.decode(each).flooded[0] for each in packets)
    again = codec.decode(packets[0]).flooded[0]
    assert again == first
    assert (again is first) == is_kept
