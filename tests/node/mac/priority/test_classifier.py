"""The datagrams are scapy's, and tshark says which NAL units the RTP ones hold."""

import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, TCP, UDP, fragment
from scapy.layers.l2 import Ether
from scapy.layers.rtp import RTP, RTPExtension
from scapy.utils import wrpcap

from fanet_node.ipv4 import decode_datagram
from fanet_node.mac.priority.classifier import Classifier
from fanet_node.mac.priority.params import PriorityParams
from fanet_node.packet import TrafficClass

DATA, PRIORITY_DATA, CONTROL, PRIORITY_CONTROL = TrafficClass
SLICE = b"\x88\x84\x21\x10"
STAP_A = b"\x78\x00\x02\x09\x10\x00\x05"
UNITS = {
    b"\x65" + SLICE: PRIORITY_DATA,
    b"\x67\x42\x00\x1e": PRIORITY_DATA,
    b"\x68\xce\x3c\x80": PRIORITY_DATA,
    b"\x41" + SLICE: DATA,
    b"\x06\x05\x00\x80": DATA,
    STAP_A + b"\x65" + SLICE: PRIORITY_DATA,
    STAP_A + b"\x41" + SLICE: DATA,
    b"\x7c\x85" + SLICE: PRIORITY_DATA,
    b"\x7c\x05" + SLICE: PRIORITY_DATA,
    b"\x7c\x45" + SLICE: PRIORITY_DATA,
    b"\x5c\x81" + SLICE: DATA,
}
KEY = b"\x65" + SLICE


def ip(**fields):
    return IP(src="10.77.0.1", dst="10.77.0.2", **fields)


def video(unit, rtp=None, **fields):
    return ip(**fields) / UDP(sport=4000, dport=5004) / (rtp or RTP(payload_type=96)) / unit


def classes(*datagrams, **params):
    classifier = Classifier(PriorityParams(**params))
    return [classifier.classified(decode_datagram(bytes(each))).traffic_class for each in datagrams]


@pytest.mark.parametrize(
    ("dscp", "expected"),
    [
        (0, DATA),
        (10, DATA),
        (34, PRIORITY_DATA),
        (46, PRIORITY_DATA),
        (48, CONTROL),
        (56, PRIORITY_CONTROL),
    ],
)
def test_dscp_whatever_the_ecn_bits(dscp, expected):
    assert classes(ip(tos=dscp << 2 | 1) / ICMP()) == [expected]


def test_code_points_can_be_moved():
    marked = [ip(tos=dscp << 2) / ICMP() for dscp in (46, 34, 48)]
    moved = {PRIORITY_CONTROL: [46], DATA: [34]}
    assert classes(*marked, dscp=moved) == [PRIORITY_CONTROL, DATA, CONTROL]


def test_a_port_at_either_end_decides_before_dscp():
    found = classes(
        ip() / UDP(sport=9, dport=14550),
        ip(options=[b"\x01\x01\x01\x00"]) / TCP(sport=14550, dport=9),
        ip(tos=0xE0) / TCP(dport=5201),
        ip() / UDP(sport=9, dport=9),
        ports={CONTROL: [14550], DATA: [5201]},
    )
    assert found == [CONTROL, CONTROL, DATA, DATA]


def test_key_frames_single_aggregated_and_fragmented():
    assert classes(*map(video, UNITS)) == list(UNITS.values())


def test_wireshark_finds_key_units_in_the_same_packets(tmp_path):
    capture = str(tmp_path / "video.pcap")
    wrpcap(capture, [Ether(src="2:0:0:0:0:1", dst="2:0:0:0:0:2") / video(unit) for unit in UNITS])
    argv = ["tshark", "-r", capture, "-d", "udp.port==5004,rtp", "-d", "rtp.pt==96,h264"]
    argv += ["-Y", "h264.nal_unit_hdr in {5, 7, 8} || h264.nal_unit_type == 5"]
    listed = subprocess.run([*argv, "-Tfields", "-eframe.number"], capture_output=True, check=True)
    keys = [number for number, found in enumerate(UNITS.values(), 1) if found == PRIORITY_DATA]
    assert list(map(int, listed.stdout.split())) == keys


def test_contributors_and_extensions_are_skipped():
    rtp = RTP(payload_type=97, marker=1, extension=1, numsync=2, sync=[1, 2])
    rtp /= RTPExtension(header=[0x65656565])
    assert classes(video(KEY, rtp), video(b"\x41" + SLICE, rtp)) == [PRIORITY_DATA, DATA]


def test_what_only_looks_like_a_key_frame_is_data():
    audio, old = RTP(payload_type=8), RTP(version=1, payload_type=96)
    assert classes(video(KEY, audio), video(KEY, old)) == [DATA, DATA]
    assert classes(video(KEY), h264=False) == classes(video(KEY), h264_ports=[5600]) == [DATA]
    assert classes(video(KEY), h264_ports=[5004]) == [PRIORITY_DATA]


def test_ip_fragments_follow_the_first():
    key = fragment(video(KEY + bytes(4000), id=1), 1400)
    other = fragment(video(b"\x41" + KEY * 800, id=2), 1400)
    mixed = [each for pair in zip(key, other, strict=True) for each in pair]
    assert classes(*mixed) == [PRIORITY_DATA, DATA] * 3


@given(
    st.sampled_from([b"", b"\x80\x60", b"\x9f\x60", b"\x80\x60" + bytes(10) + b"\x18"]), st.binary()
)
def test_any_payload_gets_a_class_of_data(start, rest):
    whole, cut = ip() / UDP() / (start + rest), ip(proto=17) / rest[:7]
    assert set(classes(whole, cut)) <= {DATA, PRIORITY_DATA}
