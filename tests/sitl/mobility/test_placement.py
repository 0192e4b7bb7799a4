from random import Random

import numpy as np
import pytest
from scipy.stats import kstest

from fanet_sitl.mobility.placement import Box, Disc, Grid, Line


def assert_uniform(shares):
    assert 0 <= shares.min() <= shares.max() <= 1
    assert kstest(shares, "uniform").pvalue > 1e-4


def test_a_grid_is_as_square_as_it_can_be():
    positions = Grid(spacing_m=10, corner=(1, 2), altitude_m=5).positions(5, Random(1))
    assert positions == [(1, 2, 5), (11, 2, 5), (21, 2, 5), (1, 12, 5), (11, 12, 5)]
    assert Grid(spacing_m=10, columns=1).positions(2, Random(1)) == [(0, 0, 0), (0, 10, 0)]


def test_a_line_follows_its_compass_heading():
    positions = Line(spacing_m=200, heading_deg=180, start=(5, 0)).positions(3, Random(1))
    assert np.allclose(positions, [(5, 0, 0), (5, -200, 0), (5, -400, 0)])


def test_a_disc_is_filled_evenly_by_area():
    east, north, _ = np.transpose(Disc(radius_m=500, centre=(100, 0)).positions(3000, Random(1)))
    assert_uniform(((east - 100) ** 2 + north**2) / 500**2)
    assert_uniform(np.arctan2(north, east - 100) / (2 * np.pi) + 0.5)


def test_a_box_is_filled_evenly():
    box = Box(area_m=(100, 400), corner=(-50, 0), altitude_m=(10, 30))
    shares = (np.array(box.positions(3000, Random(1))) - (-50, 0, 10)) / (100, 400, 20)
    for axis in shares.T:
        assert_uniform(axis)


def test_a_reversed_range_is_refused():
    with pytest.raises(ValueError, match="altitude_m must be"):
        Disc(radius_m=1, altitude_m=(30, 10))
