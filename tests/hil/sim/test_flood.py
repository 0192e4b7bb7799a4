"""The flooding yardstick on the modelled radios."""

from tests.support.scenarios import line, simulate


def test_flows_that_keep_in_step_do_not_always_collide():
    flows = [{"src": src, "dst": 2, "packets_per_s": 20, "bytes": 200} for src in (1, 3)]
    # The sources are hidden from each other. Frames of 0.4 ms, spread over 10 ms, meet in 8 %.
    assert simulate(line(3, "flood", flow=flows)).summary.pdr > 0.85
