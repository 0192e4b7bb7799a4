"""Which protocol a node runs, and with which parameters."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from annotated_types import Ge, Le, MinLen

from fanet_firmware_bridge.errors import InputError
from fanet_firmware_bridge.spelling import suggest
from fanet_hil.scenario.schema import MacSpec
from fanet_node.routing.registry import router_class, router_names
from fanet_node.validation import validate

EXTERNAL = "external"


@dataclass(frozen=True)
class ExternalParams:
    """A routing daemon of the user's, in live runs."""

    command: Annotated[list[str], MinLen(1)]
    """The program and its arguments. docs/live.md lists the placeholders."""
    control_ports: list[Annotated[int, Ge(1), Le(65535)]] = field(default_factory=list)
    """The UDP ports whose datagrams count as control overhead."""


@dataclass(frozen=True)
class Protocol:
    name: str
    params: Any
    """An instance of the router's `params_type`, or `ExternalParams`."""
    mac: MacSpec

    @property
    def control_ports(self) -> list[int]:
        if isinstance(self.params, ExternalParams):
            return self.params.control_ports
        port = router_class(self.name).port
        return [] if port is None else [port]


def protocol_names() -> list[str]:
    return [*router_names(), EXTERNAL]


def check_protocol_name(name: str, where: str) -> None:
    if name not in protocol_names():
        raise InputError(f"{where}: unknown protocol {name!r}; {suggest(name, protocol_names())}")


def resolve_protocol(name: str, table: dict[str, Any], mac: MacSpec, where: str) -> Protocol:
    """`mac` is the scenario's, which the protocol's own table may replace."""
    check_protocol_name(name, where)
    table = dict(table)
    if (own_mac := table.pop("mac", None)) is not None:
        mac_table = {"kind": own_mac} if isinstance(own_mac, str) else own_mac
        mac = validate(MacSpec, mac_table, f"{where}.mac")
    params_type = ExternalParams if name == EXTERNAL else router_class(name).params_type
    return Protocol(name, validate(params_type, table, where), mac)
