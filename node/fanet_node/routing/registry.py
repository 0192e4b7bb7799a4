"""Routing protocols by name. A family is imported only when it is asked for."""

from importlib import import_module
from typing import Any

from fanet_firmware_bridge.errors import InputError
from fanet_firmware_bridge.spelling import suggest
from fanet_node.routing.base import Router

_ROUTERS = {
    "olsr": "olsr.router:OlsrRouter",
    "olsr-etx": "olsr.router:EtxRouter",
    "polsr": "olsr.router:PredictiveRouter",
    "aodv": "aodv.router:AodvRouter",
    "sdn": "sdn.router:SdnRouter",
    "static": "yardsticks.static:StaticRouter",
    "flood": "yardsticks.flood:FloodRouter",
    "oracle": "yardsticks.oracle:OracleRouter",
}


def router_names() -> list[str]:
    return list(_ROUTERS)


def router_class(name: str) -> type[Router[Any]]:
    if name not in _ROUTERS:
        raise InputError(f"unknown protocol {name!r}; {suggest(name, _ROUTERS)}")
    module, _, attribute = _ROUTERS[name].partition(":")
    found: type[Router[Any]] = getattr(import_module(f"{__package__}.{module}"), attribute)
    return found
