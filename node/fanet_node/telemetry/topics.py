"""Topic names. A node writes only under `node_filter`, and reads only under `command_filter`."""

import re
from typing import NamedTuple

from fanet_node.address import MAX_NODE_ID

ROOT = "fanet/v1"
ALL_NODES = f"{ROOT}/node/#"
ALL_COMMANDS = f"{ROOT}/command/#"

_TOPIC = re.compile(rf"{ROOT}/(node|command)/([1-9][0-9]{{0,4}})/([a-z-]+)")


class Topic(NamedTuple):
    is_command: bool
    node: int
    kind: str

    def __str__(self) -> str:
        return f"{ROOT}/{'command' if self.is_command else 'node'}/{self.node}/{self.kind}"


def parse_topic(text: str) -> Topic | None:
    match = _TOPIC.fullmatch(text)
    if match is None or int(match[2]) > MAX_NODE_ID:
        return None
    return Topic(match[1] == "command", int(match[2]), match[3])


def node_filter(node: int) -> str:
    return str(Topic(False, node, "#"))


def command_filter(node: int) -> str:
    return str(Topic(True, node, "#"))
