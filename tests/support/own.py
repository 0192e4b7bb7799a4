"""Users' own classes, as files and as installed packages."""

ROUTER = """\
from __future__ import annotations

from dataclasses import dataclass

from fanet_node.params import Share
from fanet_node.routing.base import Router


@dataclass(frozen=True)
class Params:
    beta: Share = 0.5


class Mine(Router):
    params_type = Params

    def route(self, packet, previous_hop):
        self.host.count("version", 1)
        self.host.send(packet, packet.dst)
"""


def write_router(folder, text=ROUTER):
    """Returns its name."""
    folder.mkdir(exist_ok=True)
    (folder / "mine.py").write_text(text, encoding="utf-8")
    return f"{folder}/mine.py:Mine"


def install(folder, groups):
    """What pip leaves for a package whose modules are in `folder`."""
    info = folder / "parts-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: parts\nVersion: 1.0\n")
    with (info / "entry_points.txt").open("w") as file:
        for group, entries in groups.items():
            print(f"[{group}]", *(f"{k} = {v}" for k, v in entries.items()), sep="\n", file=file)
