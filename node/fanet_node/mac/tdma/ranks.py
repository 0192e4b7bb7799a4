"""Fully connected one-hop neighbourhoods and their rank matrices (section 3.2)."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence

from fanet_node.address import Address, node_id

Rank = Callable[[Address], tuple[int, int]]
"""A key that sorts nodes from the highest rank down."""
Adjacent = Callable[[Address, Address], bool]


def ranking(listed: Sequence[int]) -> Rank:
    """The `listed` ids first, then by falling MD5 of the id in decimal (equation 3.1)."""
    places = {node: place for place, node in enumerate(listed)}

    def rank(address: Address) -> tuple[int, int]:
        node = node_id(address)
        digest = hashlib.md5(b"%d" % node, usedforsecurity=False).digest()
        return places.get(node, len(places)), -int.from_bytes(digest)

    return rank


def rank_matrices(
    members: Sequence[Address], around: Iterable[Address], adjacent: Adjacent, rank: Rank
) -> Iterator[list[Address]]:
    """Algorithm 1: the largest cliques that hold all `members`, each in the order of rank.

    `around` are the nodes that neighbour all members. This is Bron and Kerbosch's search. The
    matrix of the highest ranks comes first, and without any backtracking.
    """

    def grow(
        clique: list[Address], untried: list[Address], tried: list[Address]
    ) -> Iterator[list[Address]]:
        if not untried and not tried:
            yield sorted(clique, key=rank)
        for place, node in enumerate(untried):
            yield from grow(
                [*clique, node],
                [other for other in untried[place + 1 :] if adjacent(node, other)],
                [other for other in tried + untried[:place] if adjacent(node, other)],
            )

    return grow(list(members), sorted(around, key=rank), [])


def own_slot(address: Address, control_slots: int) -> int:
    """A node's control slot where each has one to itself."""
    return (node_id(address) - 1) % control_slots
