from datetime import UTC, datetime

import pytest

from fanet_firmware_bridge.gps_time import gps_to_utc_s, utc_to_gps


@pytest.mark.parametrize(
    ("utc", "week"),
    [
        (datetime(1980, 1, 6, tzinfo=UTC), 0),
        (datetime(1999, 8, 21, 23, 59, 47, tzinfo=UTC), 1024),
        (datetime(2019, 4, 6, 23, 59, 42, tzinfo=UTC), 2048),
    ],
)
def test_the_epoch_and_both_week_rollovers(utc, week):
    assert utc_to_gps(utc.timestamp() + 1.5) == (week, 1500)
    assert gps_to_utc_s(week, 0) == utc.timestamp()
