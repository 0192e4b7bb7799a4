import math
from random import Random
from statistics import correlation, fmean, pstdev

import pytest

from fanet_sitl.noise import SlowNoise
from fanet_sitl.radio.queues import RandomEarlyDetection
from fanet_sitl.radio.settings import RadioSettings

NOISE_DBM = -174 + 10 * math.log10(20e6) + 7


def loss_db(distance_m, shadow=0.0, **radio):
    snr = RadioSettings(**radio).make_channel().mean_snr(distance_m, shadow)
    return 20 - NOISE_DBM - 10 * math.log10(snr)


def friis_db(distance_m):
    """ITU-R P.525, with kilometres and megahertz."""
    return 32.45 + 20 * math.log10(distance_m / 1000) + 20 * math.log10(5180)


@pytest.mark.parametrize(
    ("channel", "distance_m", "expected_db"),
    [
        ("free-space", 1000, friis_db(1000)),
        ("log-distance", 100, friis_db(1) + 60),
        ("tgn-d", 5, friis_db(5)),
        ("tgn-d", 100, friis_db(10) + 35),
    ],
)
def test_path_loss(channel, distance_m, expected_db):
    assert loss_db(distance_m, channel=channel) == pytest.approx(expected_db, abs=0.01)


@pytest.mark.parametrize(("distance_m", "deviation_db"), [(5, 3), (100, 5)])
def test_tgn_d_shadowing_grows_at_the_breakpoint(distance_m, deviation_db):
    shift_db = loss_db(distance_m, channel="tgn-d") - loss_db(distance_m, 1.0, channel="tgn-d")
    assert shift_db == pytest.approx(deviation_db)


def test_uniform_shadowing_is_bounded_and_has_its_deviation():
    random, channel = Random(1), RadioSettings(shadowing="uniform", shadowing_db=2).make_channel()
    gains = [channel.mean_snr(100, random.gauss()) / channel.mean_snr(100, 0) for _ in range(5000)]
    gains_db = [10 * math.log10(gain) for gain in gains]
    assert pstdev(gains_db) == pytest.approx(2, rel=0.03)
    assert max(map(abs, gains_db)) <= 2 * math.sqrt(3)


def test_fades_have_their_distributions():
    rayleigh = RadioSettings(fading="rayleigh").make_channel().fades
    assert fmean(rayleigh) == pytest.approx(1, abs=0.001)
    assert fmean(gain < 0.1 for gain in rayleigh) == pytest.approx(1 - math.exp(-0.1), abs=0.001)
    log_normal = RadioSettings(fading_db=4).make_channel().fades
    assert pstdev(10 * math.log10(gain) for gain in log_normal) == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(
    ("mcs", "sensitivity_dbm"), list(enumerate([-82, -79, -77, -74, -70, -66, -65, -64]))
)
def test_each_rate_fails_where_the_standards_sensitivity_says(mcs, sensitivity_dbm):
    """The standard allows for a noise figure of 10 dB and a margin of 5 dB."""
    rate = RadioSettings(mcs=mcs).make_phy().data
    snr = 10 ** ((sensitivity_dbm + 101 - 15) / 10)
    assert rate.success(snr, 1500) == pytest.approx(0.9)
    assert rate.success(snr / 2, 1500) < 1e-6 < 0.9999 < rate.success(snr * 2, 1500)
    assert rate.success(snr, 150) == pytest.approx(0.9**0.1)


def test_slow_noise_is_standard_normal_and_forgets_within_two_periods():
    noise = SlowNoise(1, "test", period_s=2)
    values = [noise.value((1, 2), step * 0.25) for step in range(40_000)]
    assert fmean(values) == pytest.approx(0, abs=0.06)
    assert pstdev(values) == pytest.approx(1, abs=0.04)
    assert correlation(values[1:], values[:-1]) > 0.95
    assert abs(correlation(values[16:], values[:-16])) < 0.05


def test_slow_noise_does_not_depend_on_what_was_asked_before():
    used = SlowNoise(1, "test", 2)
    others = {used.value((1, 3), 7.0), SlowNoise(2, "test", 2).value((1, 2), 7.0)}
    assert used.value((1, 2), 7.0) == SlowNoise(1, "test", 2).value((1, 2), 7.0) not in others


@pytest.mark.parametrize(("waiting", "share"), [(4, 0), (10, 2 * 0.05), (16, 1)])
def test_red_drops_by_its_average(waiting, share):
    """Floyd and Jacobson, Figure 2: the gap between drops is uniform, with the mean 1 / 2p."""
    red = RandomEarlyDetection(100, (5, 15), 0.1, 0.02, 0.001, Random(1))
    refused = [not red.admits(waiting, 0.0) for _ in range(21_000)]
    assert not any(refused[:10]), "a short burst passes"
    assert fmean(refused[1000:]) == pytest.approx(share, abs=0.006)


def test_red_forgets_while_the_queue_is_idle():
    red = RandomEarlyDetection(100, (5, 15), 0.1, 0.02, 0.001, Random(1))
    assert not [red.admits(50, 0.0) for _ in range(500)][-1]
    assert red.admits(0, idle_s=1.0)
