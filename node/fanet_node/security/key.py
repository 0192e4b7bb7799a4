"""The key that all nodes of a mesh share."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from fanet_firmware_bridge.errors import InputError
from fanet_firmware_bridge.files import read_secret

KEY_BYTES = 32
KEY_FILE = "mesh.key"


@dataclass(frozen=True)
class MeshKey:
    """What one life of a node needs in order to seal its packets."""

    secret: bytes = field(repr=False)
    origin: int
    """64 random bits that differ in each life, whatever the node's seed."""


def read_mesh_key(path: Path) -> bytes:
    """A passphrase will not do, since anyone who has heard one packet could try guesses on it."""
    text = read_secret(path)
    if not re.fullmatch(f"[0-9a-fA-F]{{{2 * KEY_BYTES}}}", text):
        raise InputError(
            f"{path}: a mesh key is one line of {2 * KEY_BYTES} hexadecimal digits; "
            "`fanet keys` makes one"
        )
    return bytes.fromhex(text)
