import math

import numpy as np
import pytest

from fanet_hil.report._series import band, distance_bin_m, dlr_by_distance, series
from fanet_hil.results.model import Second

NAN = math.nan


@pytest.fixture
def two_flows(make_run):
    run = make_run(duration_s=3)
    run.seconds = [
        Second(0, 0, 90, 90, 0.0, 0.9, 1.0, 1.0, 5.0),
        Second(1, 0, 20, 10, 0.5, 0.1, 1.0, 3.0, 19.9),
        Second(0, 2, 10, 0, 1.0, 0.0, None, None, 60.0),
        Second(1, 2, 10, 10, 0.0, 0.1, 1.0, None, None),
    ]
    return series(run, 3)


def test_flows_are_weighted_by_their_datagrams_and_idle_seconds_are_gaps(two_flows):
    np.testing.assert_allclose(two_flows.dlr, [10 / 110, NAN, 0.5])
    np.testing.assert_allclose(two_flows.goodput_mbps, [1.0, NAN, 0.1])
    np.testing.assert_allclose(two_flows.hops, [1.2, NAN, NAN])
    np.testing.assert_allclose(two_flows.outage_so_far_s, [0, 0, 1])


def test_dlr_is_averaged_in_bins_of_20_m(two_flows):
    middles_m, dlr = dlr_by_distance([two_flows], distance_bin_m([two_flows]))
    np.testing.assert_allclose(middles_m, [10, 30, 50, 70])
    np.testing.assert_allclose(dlr, [0.25, NAN, NAN, 1])


def test_averaging_keeps_the_worst_second_of_any_seed():
    steps = band([np.array([0, 1, NAN, NAN, 0.2]), np.array([0, NAN, NAN, NAN, 0.4])], 2)
    np.testing.assert_allclose(steps.edges_s, [0, 2, 4, 6])
    np.testing.assert_allclose(steps.mean, [1 / 3, NAN, 0.3])
    np.testing.assert_allclose(steps.low, [0, NAN, 0.2])
    np.testing.assert_allclose(steps.high, [1, NAN, 0.4])
