from statistics import pstdev

import pytest

from fanet_firmware_bridge.geo import GeoPoint, to_local
from fanet_sitl.gps import Gps, GpsSettings
from fanet_sitl.mobility.body import PathBody

ORIGIN = GeoPoint(46.5, 6.5, 400)


def test_a_fix_is_where_the_body_was_at_the_last_tick():
    body = PathBody([(0, (0, 0, 50)), (100, (1000, 0, 50))])
    fix = Gps(GpsSettings(rate_hz=2), ORIGIN, 1, 1).fix(body, 10.4)
    assert (fix.time_s, fix.velocity_mps) == (10, (10, 0, 0))
    assert to_local(ORIGIN, fix.point) == pytest.approx((100, 0, 50), abs=1e-3)


def test_fixes_err_by_the_stated_deviation():
    gps = Gps(GpsSettings(error_m=3, drift_s=1), ORIGIN, 1, 1)
    body = PathBody([(0, (0, 0, 0))])
    errors = [to_local(ORIGIN, gps.fix(body, step * 1.3).point) for step in range(3000)]
    assert [pstdev(axis) for axis in zip(*errors, strict=True)] == pytest.approx(
        [3, 3, 6], rel=0.06
    )
