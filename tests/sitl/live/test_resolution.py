from scapy.layers.inet6 import (
    ICMPv6EchoRequest,
    ICMPv6MLReport2,
    ICMPv6ND_NA,
    ICMPv6ND_NS,
    ICMPv6NDOptDstLLAddr,
    IPv6,
    IPv6ExtHdrHopByHop,
)
from scapy.layers.l2 import ARP, Ether

from fanet_node.address import BROADCAST, node_address
from fanet_node.ethernet import Frame, modelled_address
from fanet_sitl.live.resolution import answer, is_housekeeping

ONE, TWO = "02:00:0a:4d:00:01", "02:00:0a:4d:00:02"
ONE_V6, TWO_V6 = "fe80::aff:fe4d:1", "fe80::aff:fe4d:2"


def frame(payload, dst="ff:ff:ff:ff:ff:ff", src=ONE):
    return Frame.decode(bytes(Ether(src=src, dst=dst) / payload))


def test_multicast_goes_as_broadcast():
    macs = TWO, "01:00:5e:00:00:6f", "33:33:00:01:00:06"
    hops = [modelled_address(frame(b"", mac).dst_mac) for mac in macs]
    assert hops == [node_address(2), BROADCAST, BROADCAST]


def test_arp_is_answered_unless_it_checks_for_duplicates():
    ask = frame(ARP(hwsrc=ONE, psrc="10.77.0.1", pdst="10.77.0.2"))
    reply = ARP(op=2, hwsrc=TWO, psrc="10.77.0.2", hwdst=ONE, pdst="10.77.0.1")
    assert is_housekeeping(ask)
    assert answer(ask) == frame(reply, ONE, TWO)
    assert answer(frame(ARP(hwsrc=ONE, psrc="0.0.0.0", pdst="10.77.0.1"))) is None


def test_a_neighbour_solicitation_is_answered():
    ask = frame(IPv6(src=ONE_V6, dst="ff02::1:ff4d:2") / ICMPv6ND_NS(tgt=TWO_V6))
    reply = IPv6(src=TWO_V6, dst=ONE_V6) / ICMPv6ND_NA(tgt=TWO_V6, R=0, S=1, O=1)
    assert is_housekeeping(ask)
    assert answer(ask) == frame(reply / ICMPv6NDOptDstLLAddr(lladdr=TWO), ONE, TWO)


def test_group_reports_stay_off_the_air_and_pings_do_not():
    header = IPv6(src=ONE_V6, dst="ff02::16")
    report = frame(header / IPv6ExtHdrHopByHop() / ICMPv6MLReport2())
    assert is_housekeeping(report)
    assert answer(report) is None
    assert not is_housekeeping(frame(header / ICMPv6EchoRequest()))
