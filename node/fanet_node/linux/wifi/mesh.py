"""The daemon's own radio: it joins the network, and tells of signals and of frames that failed."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Protocol

from fanet_node.address import Address
from fanet_node.linux.forwarding import Surroundings
from fanet_node.linux.radio import Feedback, RadioSocket
from fanet_node.linux.wifi.nl80211 import Card
from fanet_node.linux.wifi.settings import WifiSettings
from fanet_node.linux.wifi.signals import Census, Signals


class Listener(Feedback, Protocol):
    def signals_read(self, dbm: Mapping[Address, float], heard: Iterable[Address]) -> None: ...


def watch_card(
    around: Surroundings,
    card: Card,
    settings: WifiSettings,
    radio: RadioSocket | None,
    listener: Listener,
) -> None:
    """`radio` is None where the kernel forwards."""
    if radio:
        address_of = radio.address_of
        if settings.ack_status:
            radio.report_status(listener)
    else:
        census = around.cleanup.enter_context(closing(Census(around.link.name, around.mesh)))
        around.poller.watch(census.fileno(), census.read)
        address_of = census.address
    Signals(around.host, card.stations, address_of, listener.signals_read).poll()
