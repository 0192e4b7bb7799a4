"""Checks of the Wi-Fi cards."""

import os
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from fanet_firmware_bridge.errors import FanetError
from fanet_node.linux.config import NodeConfig
from fanet_node.linux.doctor.finding import Finding, failed, judged, passed, unchecked
from fanet_node.linux.kernel import Kernel
from fanet_node.linux.wifi import obstacles
from fanet_node.linux.wifi.hostapd import missing_program
from fanet_node.linux.wifi.nl80211 import IBSS, Card, Cell, State
from fanet_node.linux.wifi.settings import AccessConfig, WifiSettings
from fanet_node.linux.wifi.setup import MIXED_COUNTRY

_RULES = Path("/lib/firmware/regulatory.db")
_RECENT_S = 15.0
_GIVE_FILE = "give the node's file, with a [radio] table"


def check_radios(config: NodeConfig | None, is_running: bool) -> Iterator[Finding]:
    with closing(Kernel()) as kernel:
        if config is None:
            yield from _check_all(kernel)
            return
        yield from _check_mesh_card(kernel, config.interface, config.radio)
        if config.access and config.access.country:
            yield from _check_access_card(kernel, config, config.access, is_running)


def _check_all(kernel: Kernel) -> Iterator[Finding]:
    cards = []
    for link in kernel.links().values():
        with suppress(FanetError):  # it is not Wi-Fi
            cards.append(Card(link))
    if not cards:
        yield failed("radio", "there is no Wi-Fi interface", "plug a card in, and look at dmesg")
    for card in cards:
        with closing(card):
            yield from _check_as_it_is(card)


def _check_mesh_card(kernel: Kernel, name: str, radio: WifiSettings | None) -> Iterator[Finding]:
    try:
        card = Card(kernel.link(name))
    except FanetError as error:
        if radio is None and name in kernel.links():
            yield unchecked("radio", f"{error}, and the file has no [radio]")
        else:
            yield failed("radio", str(error), "set `interface` to one that `iw dev` lists")
        return
    with closing(card):
        if radio is None:
            yield from _check_as_it_is(card)
            return
        obstacle = obstacles.inability(card.abilities(), radio.mode, radio.channel, radio.mcs)
        yield judged("radio", obstacle, f"{name} can do {radio.mode} on channel {radio.channel}")
        yield _check_rules("regulatory", card, radio.country, radio.channel, radio.tx_power_dbm)
        yield _check_free("interface", card)
        if radio.mode == "ibss":
            yield check_cells(card.state(), card.cells(), radio.cell)


def _check_as_it_is(card: Card) -> Iterator[Finding]:
    name, can = card.link.name, card.abilities().modes
    modes = [mode for mode, kind in obstacles.MODES.items() if kind in can]
    if set(modes) & {"ibss", "mesh"}:
        yield passed("radio", f"{name} can do {', '.join(modes)}")
    else:
        yield failed("radio", f"{name} has neither ibss nor mesh mode", "use another card")
    yield unchecked("regulatory", f"the country is now {card.country()}", _GIVE_FILE)
    yield _check_free("interface", card)
    yield check_cells(card.state(), card.cells(), None)


def _check_access_card(
    kernel: Kernel, config: NodeConfig, access: AccessConfig, is_running: bool
) -> Iterator[Finding]:
    check = "access point"
    try:
        card = Card(kernel.link(access.interface))
    except FanetError as error:
        yield failed(check, str(error), "set access.interface to a second card")
        return
    with closing(card):
        obstacle = obstacles.inability(card.abilities(), check, access.channel, "auto")
        yield judged(check, obstacle or missing_program(), f"{access.interface} can be one")
        yield _check_rules(check, card, access.country or "", access.channel, None)
        if not is_running:  # else our own hostapd holds it
            yield _check_free(check, card)
    if config.passphrase is None and not access.unprotected:
        remedy = "set access.passphrase_file, or unprotected = true"
        yield failed(check, "it has no passphrase, and would stay closed", remedy)


def _check_rules(
    check: str, card: Card, country: str, channel: int, tx_power_dbm: float | None
) -> Finding:
    country, present = country.upper(), card.country()
    if present in (country, MIXED_COUNTRY):
        obstacle = obstacles.prohibition(card.abilities(), country, channel, tx_power_dbm)
        return judged(check, obstacle, f"{country} allows channel {channel}")
    if not _RULES.exists():
        return failed(check, *obstacles.no_rules(country))
    reason = f"the country is {present} until the node sets {country}"
    return unchecked(check, reason, f"start the node, or run `iw reg set {country}`")


def _check_free(check: str, card: Card) -> Finding:
    obstacle = obstacles.occupation(card)
    if obstacle is None and os.geteuid() != 0:
        return unchecked(check, f"only root can see what holds {card.link.name}", "use sudo")
    return judged(check, obstacle, f"no other program holds {card.link.name}")


def check_cells(state: State, cells: list[Cell], wanted_bssid: str | None) -> Finding:
    """Nodes in different cells hear each other's beacons, and none of each other's data."""
    ours = next((cell for cell in cells if cell.is_ours), None)
    if state.mode != IBSS or ours is None:
        return unchecked("cells", "the card is in no IBSS", "start the nodes, and check again")
    recent = (cell for cell in cells if cell.is_ibss and cell.age_s < _RECENT_S)
    others = {cell.bssid for cell in recent if cell.ssid == state.ssid} - {ours.bssid}
    remedy = 'give all nodes the same bssid and channel, or mode = "mesh" if a card ignores bssid'
    if others:
        problem = f"{state.ssid!r} is split: this node is in cell {ours.bssid}, and others are in "
        return failed("cells", problem + ", ".join(sorted(others)), remedy)
    if wanted_bssid not in (None, ours.bssid):
        return failed("cells", f"this node is in cell {ours.bssid}, not {wanted_bssid}", remedy)
    return passed("cells", f"only the cell {ours.bssid} is heard for {state.ssid!r}")
