"""Scripted neighbours, whose bytes are laid out here from the RFC and not by our encoders."""

import struct
from itertools import count

from fanet_node.address import BROADCAST, node_address, node_id
from fanet_node.packet import Packet
from fanet_node.routing.olsr import wire
from fanet_node.routing.olsr.messages import Tc
from fanet_node.routing.olsr.metric import RFC_CODEC
from fanet_node.routing.olsr.router import EtxRouter, OlsrRouter, PredictiveRouter
from tests.support.network import Network

ROUTERS = [OlsrRouter, EtxRouter, PredictiveRouter]

# Link codes: the neighbour type, then the link type, in two bits each.
HEARD, LOST, SYM, MPR = 0b0001, 0b0011, 0b0110, 0b1010
# Section 18.3's own examples.
HALF_S, TWO_S, SIX_S, FIFTEEN_S = 0x03, 0x05, 0x86, 0xE7

_sequences = count(1)


def message(kind, origin, body, *, vtime=FIFTEEN_S, ttl=255, sequence=None):
    sequence = next(_sequences) % 65536 if sequence is None else sequence
    header = (kind, vtime, 12 + len(body), node_address(origin), ttl, 0, sequence)
    return struct.pack("!BBHIBBH", *header) + body


def addresses(nodes, report=b""):
    return b"".join(node_address(node).to_bytes(4) + report for node in nodes)


def groups(links, report=b""):
    entries = {code: addresses(nodes, report) for code, nodes in links.items()}
    return b"".join(struct.pack("!BxH", code, 4 + len(it)) + it for code, it in entries.items())


def hello(origin, links, willingness=3, vtime=SIX_S):
    return message(1, origin, bytes([0, 0, TWO_S, willingness]) + groups(links), vtime=vtime, ttl=1)


def tc(origin, ansn, nodes, **header):
    return message(2, origin, struct.pack("!HH", ansn, 0) + addresses(nodes), **header)


def packet(*messages, sequence=0):
    body = b"".join(messages)
    return struct.pack("!HH", 4 + len(body), sequence) + body


def feed(node, sender, payload):
    node.stack.received(Packet(sender, BROADCAST, 698, payload, len(payload) + 28, 1), sender)


def tell(node, sender, *messages, sequence=0):
    feed(node, node_address(sender), packet(*messages, sequence=sequence))


def lone(router_type=OlsrRouter, **params):
    return Network().add(1, router_type, **params)


def swarm(router_type, *chains, seed=1, **params):
    network = Network(seed)
    for number in sorted({number for chain in chains for number in chain}):
        network.add(number, router_type, **params)
    for chain in chains:
        network.link(*chain)
    return network


def table(node):
    """Host routes, as node number -> (next hop's number, hops)."""
    routes = {net.address: route for net, route in node.router.routes().items() if net.length == 32}
    return {node_id(dst): (node_id(it.next_hop), it.hops) for dst, it in routes.items()}


def raw_sent(node):
    return [data for _, it, _ in node.sent if it.port == 698 for data in _split(it)]


def _split(sent):
    return wire.split_packet(sent.payload)[1]


def next_hello(node, codec=RFC_CODEC):
    """Run until the node has sent one more HELLO."""
    node.sent.clear()
    while True:
        node.network.clock.run_until(node.network.clock.next_event_s)
        for _, sent, _ in node.sent:
            for found in codec.decode(sent.payload).hellos:
                return found.content


def link_codes(node):
    listings = next_hello(node).listings
    return {node_id(to): it.neighbour_type << 2 | it.link_type for to, it in listings.items()}


def own_tcs(node, codec=RFC_CODEC):
    """Each as (time, ANSN, the advertised nodes' numbers)."""
    return [
        (time_s, found.content.ansn, set(map(node_id, found.content.neighbours)))
        for time_s, sent, _ in node.sent
        for found in codec.decode(sent.payload).flooded
        if isinstance(found.content, Tc) and found.originator == node.address
    ]
