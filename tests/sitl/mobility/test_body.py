import math
from itertools import accumulate, count, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fanet_sitl.mobility.body import STILL, PathBody

_coordinate = st.integers(-1000, 1000).map(float)
_position = st.tuples(_coordinate, _coordinate, _coordinate)
_times = st.lists(st.floats(0, 60), min_size=2, max_size=20).map(sorted)


@st.composite
def _paths(draw, least_gap_s):
    gaps = draw(st.lists(st.integers(least_gap_s, 10), min_size=1, max_size=10))
    return [(float(time_s), draw(_position)) for time_s in accumulate(gaps)]


@given(_paths(1), _times)
def test_positions_are_linear_between_points_and_held_outside(path, times):
    body = PathBody(path)
    at, positions = zip(*path, strict=True)
    for time_s in times:
        expected = [np.interp(time_s, at, axis) for axis in np.transpose(positions)]
        assert body.position(time_s) == pytest.approx(expected, abs=1e-9)


@given(_paths(0), _times)
def test_top_speed_bounds_every_move_jumps_included(path, times):
    body, witness = PathBody(path), PathBody(path)
    for start_s, end_s in pairwise(times):
        top_mps = body.top_speed_mps(start_s, end_s)
        here = witness.position(start_s)
        assert body.position(start_s) == here
        for time_s in np.linspace(start_s, end_s, 9)[1:].tolist():
            if time_s > start_s:
                moved_m = math.dist(here, witness.position(time_s))
                assert moved_m <= top_mps * (time_s - start_s) + 1e-9


def test_a_jump_takes_effect_at_its_time():
    body = PathBody([(0, (0, 0, 0)), (5, (5, 0, 0)), (5, (100, 0, 0)), (6, (100, 2, 0))])
    assert body.top_speed_mps(0, 4) == 1
    assert body.top_speed_mps(4, 5) == math.inf
    assert body.position(5) == (100, 0, 0)
    assert body.velocity(5) == (0, 2, 0)
    assert body.velocity(6) == STILL
    assert body.top_speed_mps(6, 1e9) == 0


def test_an_endless_path_is_drawn_only_as_far_as_asked():
    seconds = count()
    body = PathBody((time_s, (time_s, 0, 0)) for time_s in seconds)
    assert body.position(10.5) == (10.5, 0, 0)
    assert next(seconds) == 12
