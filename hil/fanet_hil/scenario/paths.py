"""The input files that a scenario's table names."""

from collections.abc import Callable
from typing import Any

from fanet_sitl.radio.settings import is_channel_file

_FILE_KEYS = ("mission", "log", "trace", "script")


def equipment_tables(table: dict[str, Any]) -> list[dict[str, Any]]:
    return [*table.get("node", ()), table.get("swarm", {})]


def change_paths(table: dict[str, Any], change: Callable[[str], str]) -> None:
    for holder in equipment_tables(table):
        for key in _FILE_KEYS:
            if key in holder:
                holder[key] = change(holder[key])
    if "replay" in table:
        table["replay"]["tracks"] = change(table["replay"]["tracks"])
    for holder in (table, *table.get("protocol", {}).values()):
        if is_channel_file(holder.get("radio", {}).get("channel", "")):
            holder["radio"]["channel"] = change(holder["radio"]["channel"])
