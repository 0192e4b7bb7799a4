import hashlib
import math
from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from fanet_hil.scenario.load import load_scenario
from fanet_node.mac.tdma.ranks import rank_matrices, ranking

TABLE_3_1 = {
    1: [[3, 2, 1]],
    2: [[3, 2, 1], [4, 5, 2]],
    3: [[3, 2, 1]],
    4: [[4, 5, 2], [4, 5, 6], [4, 6, 11], [4, 11, 10]],
    5: [[4, 5, 2], [4, 5, 6], [5, 7, 6, 13]],
    6: [[4, 5, 6], [4, 6, 11], [5, 7, 6, 13]],
    7: [[5, 7, 6, 13], [7, 8, 13], [7, 12]],
    8: [[7, 8, 13], [8, 14, 9], [8, 13, 14]],
    9: [[8, 14, 9]],
    10: [[4, 11, 10]],
    11: [[4, 6, 11], [4, 11, 10]],
    12: [[7, 12]],
    13: [[5, 7, 6, 13], [7, 8, 13], [8, 13, 14]],
    14: [[8, 13, 14], [8, 14, 9]],
}


def matrices(node, links, ranks):
    def adjacent(one, other):
        return (one, other) in links or (other, one) in links

    around = [other for other in ranks if adjacent(node, other)]
    return list(rank_matrices([node], around, adjacent, ranking(ranks)))


def test_figure_3_1():
    links = {(1, 2), (1, 5), (2, 5), (3, 5), (4, 5)}
    assert {node: matrices(node, links, [1, 2, 3, 4, 5]) for node in range(1, 6)} == {
        1: [[1, 2, 5]],
        2: [[1, 2, 5]],
        3: [[3, 5]],
        4: [[4, 5]],
        5: [[1, 2, 5], [3, 5], [4, 5]],
    }


def test_the_positions_and_ranks_of_tdma_14_give_table_3_1():
    spec = load_scenario("tdma-14").spec
    links = {
        (one.id, other.id)
        for one, other in combinations(spec.node, 2)
        if math.dist(one.position, other.position) <= spec.radio.range_m
    }
    for node, published in TABLE_3_1.items():
        assert sorted(matrices(node, links, spec.mac["ranks"])) == sorted(published)


def test_unlisted_nodes_follow_by_falling_md5():
    by_md5 = sorted(range(1, 9), key=lambda n: hashlib.md5(str(n).encode()).hexdigest())[::-1]
    assert sorted(range(1, 9), key=ranking([])) == by_md5
    assert sorted(range(1, 9), key=ranking([7])) == [7, *(n for n in by_md5 if n != 7)]


@given(st.sets(st.sampled_from(list(combinations(range(1, 8), 2)))))
def test_matrices_are_the_maximal_cliques_by_brute_force(links):
    cliques = [
        {1, *others}
        for size in range(7)
        for others in combinations(range(2, 8), size)
        if links >= set(combinations((1, *others), 2))
    ]
    maximal = [sorted(each) for each in cliques if not any(each < other for other in cliques)]
    assert matrices(1, links, list(range(1, 8))) == sorted(maximal)
