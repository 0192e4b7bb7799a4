import math

import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fanet_firmware_bridge.geo import GeoPoint, distance_m, to_geo, to_local

origins = st.builds(GeoPoint, st.floats(-70, 70), st.floats(-180, 180), st.just(0.0))


def offsets(reach_m):
    return st.tuples(st.floats(-reach_m, reach_m), st.floats(-reach_m, reach_m), st.floats(0, 120))


@given(origins, offsets(1000))
def test_within_a_kilometre_it_is_the_tangent_plane_to_half_a_metre(origin, offset):
    point = GeoPoint(*pymap3d.enu2geodetic(*offset, *origin))
    assert to_local(origin, point) == pytest.approx(offset, abs=0.5)


@given(origins, offsets(10_000))
def test_distance_is_the_straight_line_to_a_ten_thousandth(origin, offset):
    point = to_geo(origin, offset)
    straight_m = math.dist(pymap3d.geodetic2ecef(*origin), pymap3d.geodetic2ecef(*point))
    assert distance_m(origin, point) == pytest.approx(straight_m, rel=1e-4, abs=1e-6)


@given(origins, offsets(10_000))
def test_the_two_directions_undo_each_other(origin, offset):
    assert to_local(origin, to_geo(origin, offset)) == pytest.approx(offset, abs=0.01)


def test_the_antimeridian_is_no_edge():
    west, east = GeoPoint(-17, 179.999), GeoPoint(-17, -179.999)
    assert to_local(west, east)[0] == pytest.approx(pymap3d.geodetic2enu(*east, *west)[0], abs=0.01)
