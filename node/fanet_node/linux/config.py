"""The configuration file of `fanet node`. docs/live.md describes its keys."""

import dataclasses
import tomllib
from dataclasses import dataclass, field
from ipaddress import IPv4Interface
from pathlib import Path
from typing import Annotated, Any, TypeVar

from annotated_types import Len
from pydantic import ConfigDict, TypeAdapter, ValidationError

from fanet_firmware_bridge.errors import InputError
from fanet_firmware_bridge.files import read_text
from fanet_firmware_bridge.mavlink.address import parse_address
from fanet_firmware_bridge.spelling import suggest
from fanet_node.address import MESH, Address, Prefix, format_address
from fanet_node.routing.base import Router
from fanet_node.routing.registry import router_class

FORMAT = 1

_T = TypeVar("_T")
_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)
_MAX_INTERFACE_CHARS = 15
_LONGEST_MESH_PREFIX = 30


@dataclass(frozen=True)
class NodeConfig:
    interface: str
    address: Address
    mesh: Prefix
    router_type: type[Router[Any]]
    params: Any
    seed: int | None = None
    """None draws one from the system."""
    autopilot: str | None = None

    def describe(self) -> str:
        return (
            f"{format_address(self.address)} in {self.mesh} on {self.interface}, "
            f"autopilot {self.autopilot or 'none'}, {self.router_type.__name__} with {self.params}"
        )


@dataclass(frozen=True)
class _File:
    format: int
    interface: Annotated[str, Len(1, _MAX_INTERFACE_CHARS)]
    address: str
    protocol: str
    parameters: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    autopilot: str | None = None


def read_config(path: Path) -> NodeConfig:
    text = read_text(path)
    try:
        return _parse(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from None


def _parse(table: dict[str, Any]) -> NodeConfig:
    if table.get("format", FORMAT) != FORMAT:
        raise InputError(f"format: this version reads format {FORMAT}, not {table['format']!r}")
    file = _validated(_File, table, "")
    router_type = router_class(file.protocol.strip().lower())
    params = _validated(router_type.params_type, file.parameters, "parameters")
    address, mesh = _parse_own_address(file.address.strip())
    if file.autopilot is not None:
        parse_address(file.autopilot)
    interface = file.interface.strip()
    return NodeConfig(interface, address, mesh, router_type, params, file.seed, file.autopilot)


def _parse_own_address(text: str) -> tuple[Address, Prefix]:
    try:
        own = IPv4Interface(text if "/" in text else f"{text}/{MESH.length}")
    except ValueError:
        raise InputError(f"address: {text!r} is not of the form 10.77.0.2/16") from None
    network = own.network
    if not 0 < network.prefixlen <= _LONGEST_MESH_PREFIX:
        raise InputError(f"address: the mesh's prefix length must be 1 to {_LONGEST_MESH_PREFIX}")
    if own.ip in (network.network_address, network.broadcast_address):
        raise InputError(f"address: {own.ip} is not a host's address in {network}")
    return int(own.ip), Prefix(int(network.network_address), network.prefixlen)


def _validated(kind: type[_T], table: dict[str, Any], name: str) -> _T:
    # A plain dataclass takes its pydantic settings from what contains it, hence the list.
    adapter = TypeAdapter(list[kind], config=_STRICT)  # type: ignore[valid-type]
    try:
        valid: _T = adapter.validate_python([table])[0]
    except ValidationError as failure:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] == "missing")
        keys = [str(key) for key in error["loc"][1:]]
        cause = error["msg"].removeprefix("Value error, ")
        if error["type"] == "unexpected_keyword_argument" and len(keys) == 1:
            known = [entry.name for entry in dataclasses.fields(kind)]  # type: ignore[arg-type]
            cause = f"unknown key; {suggest(keys[0], known)}"
        raise InputError(f"{'.'.join(filter(None, [name, *keys]))}: {cause}") from None
    return valid
