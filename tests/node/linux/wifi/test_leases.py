from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.dhcp import BOOTP, DHCP

from fanet_node.address import Prefix
from fanet_node.linux.wifi.leases import Leases

MAC = bytes.fromhex("0abcdef01234")
LEASES = Leases(Prefix.parse("10.78.0.0/16"), {MAC.hex(":").upper(): "10.78.0.5"}, "192.168.40.1")


def ask(kind, *options, **fields):
    request = BOOTP(chaddr=MAC, xid=77, **fields) / DHCP(options=[("message-type", kind), *options])
    return LEASES.answer(bytes(request))


def test_an_offer_has_the_listed_address_and_the_gateway_that_all_nodes_share():
    offer = BOOTP(ask("discover"))
    assert (offer.op, offer.xid, offer.yiaddr, offer.chaddr[:6]) == (2, 77, "10.78.0.5", MAC)
    assert dict(option for option in offer[DHCP].options if isinstance(option, tuple)) == {
        "message-type": 2,
        "server_id": "10.78.255.254",
        "lease_time": 43200,
        "subnet_mask": "255.255.0.0",
        "router": "10.78.255.254",
        "name_server": "192.168.40.1",
    }


def test_only_the_users_own_address_is_acknowledged():
    answers = [
        ask("request", ("requested_addr", "10.78.0.5")),
        ask("request", ciaddr="10.78.0.5"),
        ask("request", ("requested_addr", "192.168.1.9")),
    ]
    assert [BOOTP(answer)[DHCP].options[0][1] for answer in answers] == [5, 5, 6]
    assert ask("release") is None


@given(st.binary(min_size=6, max_size=6))
def test_a_drawn_address_is_a_hosts_and_not_the_gateways(mac):
    leases = Leases(network := Prefix.parse("10.78.0.8/29"), {}, None)
    assert 1 <= leases.address(mac.hex(":")) - network.address <= 5


@given(st.integers(0, 240), st.binary(max_size=20))
def test_a_broken_request_raises_nothing(length, rest):
    answer = LEASES.answer(bytes(BOOTP(chaddr=MAC) / DHCP(options=["end"]))[:length] + rest)
    assert answer is None or BOOTP(answer).op == 2
