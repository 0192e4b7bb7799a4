import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, UDP, IPOption_NOP, fragment

from fanet_node.address import format_address, parse_address
from fanet_node.ipv4 import decode_datagram, encode_datagram
from fanet_node.packet import MalformedPacketError, Packet, TrafficClass

ADDRESSES = st.integers(0, 0xFFFF_FFFF)
ENDS = {"src": "10.77.0.1", "dst": "10.77.1.2"}


def checksum_by_scapy(data):
    datagram = IP(data)
    del datagram.chksum
    return IP(bytes(datagram)).chksum


@given(ADDRESSES, ADDRESSES, st.integers(1, 255), st.binary(max_size=40))
def test_scapy_reads_what_we_encode(src, dst, ttl, payload):
    data = encode_datagram(Packet(src, dst, 9000, payload, len(payload) + 28, ttl))
    read = IP(data)
    assert (read.src, read.dst, read.ttl) == (format_address(src), format_address(dst), ttl)
    assert (read.len, read[UDP].dport, read[UDP].len) == (len(data), 9000, len(payload) + 8)
    assert data[28:] == payload
    assert read.chksum == checksum_by_scapy(data)


def test_a_short_payload_is_padded_and_the_routers_header_left_out():
    packet = Packet(1, 2, 9000, b"ab", 40).with_header(b"head")
    assert encode_datagram(packet)[28:] == b"ab" + bytes(10)


@pytest.mark.parametrize(
    ("traffic_class", "tos"),
    [("data", 0), ("priority-data", 0x88), ("control", 0xC0), ("priority-control", 0xE0)],
)
def test_classes_travel_as_dscp(traffic_class, tos):
    data = encode_datagram(Packet(1, 2, 9, b"", 28, traffic_class=TrafficClass(traffic_class)))
    assert IP(data).tos == tos
    assert decode_datagram(data).traffic_class == traffic_class


def test_a_real_datagram_keeps_all_but_its_ttl_across_a_hop():
    sent = IP(**ENDS, ttl=9, id=7, options=[IPOption_NOP()] * 4) / UDP(sport=1, dport=2) / b"hi"
    packet = decode_datagram(bytes(sent) + b"link-layer padding")
    assert (packet.src, packet.port, packet.payload) == (parse_address("10.77.0.1"), 2, b"hi")
    sent.ttl = 8
    assert encode_datagram(packet.hopped()) == bytes(sent)


def test_only_a_udp_header_gives_a_port():
    first, second = fragment(IP(**ENDS) / UDP(dport=2) / (b"x" * 100), fragsize=64)
    datagrams = (first, second, IP(**ENDS) / ICMP())
    assert [decode_datagram(bytes(datagram)).port for datagram in datagrams] == [2, 0, 0]


@pytest.mark.parametrize(
    "data", [b"", bytes(IP(**ENDS, version=6)), bytes(IP(**ENDS, len=21)), bytes(IP(**ENDS, ihl=4))]
)
def test_what_is_no_whole_datagram_is_malformed(data):
    with pytest.raises(MalformedPacketError):
        decode_datagram(data)
