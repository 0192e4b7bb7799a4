from concurrent.futures import ThreadPoolExecutor

import pytest

from fanet_hil.testing.conformance import check_ping, shipped_protocols

pytestmark = pytest.mark.live

AT_ONCE = 3
"""They mostly wait for their first routes."""


@pytest.fixture(scope="module")
def pings(request, tmp_path_factory):
    chosen = [item for item in request.session.items if item.path == request.path]
    protocols = [item.callspec.params["protocol"] for item in chosen]
    pool = ThreadPoolExecutor(AT_ONCE)
    yield {name: pool.submit(check_ping, name, tmp_path_factory.mktemp(name)) for name in protocols}
    pool.shutdown(cancel_futures=True)


@pytest.mark.parametrize("protocol", shipped_protocols())
def test_carries_ping_over_three_live_hops(pings, protocol):
    assert "1480 bytes from 10.77.0.4: icmp_seq=1 ttl=62 " in pings[protocol].result()
