"""Separate random streams from one seed, so that protocols are compared on the same flights."""

from random import Random


def stream(seed: int, purpose: str, index: int = 0) -> Random:
    """The same sequence in every process: `Random` hashes text with SHA-512, not with `hash`."""
    return Random(f"{seed}/{purpose}/{index}")
