from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fanet_firmware_bridge.mavlink.dialect import mav
from fanet_firmware_bridge.mavlink.frames import Framer, Packer
from fanet_firmware_bridge.mavlink.gps_input import gps_input
from tests.support.mavlink import PLACE, Peer

FRAMES = [
    Peer().heartbeat(),
    Peer(2, version=1).position(),
    Peer(3, key=bytes(32)).gps(),
    Peer(4).position(),
]


def found(*chunks):
    framer = Framer()
    return [frame.data for chunk in chunks for frame in framer.feed(chunk)]


@given(st.integers(1, 60))
def test_frames_of_both_versions_are_found_however_the_bytes_are_cut(size):
    data = b"Init ArduPlane\r\n" + b"".join(FRAMES)
    assert found(*(data[at : at + size] for at in range(0, len(data), size))) == FRAMES


@pytest.mark.parametrize("kept", range(1, len(FRAMES[3])))
def test_a_truncated_frame_costs_no_other(kept):
    assert found(FRAMES[0] + FRAMES[3][:kept] + b"".join(FRAMES) * 3) == [FRAMES[0], *FRAMES * 3]


def test_noise_between_frames_costs_none_and_invents_none():
    rng = Random(1)
    sent = FRAMES * 500
    noisy = [rng.randbytes(rng.randrange(80)) + frame for frame in sent]
    assert found(*noisy, bytes(300)) == sent


def test_a_newer_dialects_message_is_passed_on():
    unknown = bytes([0xFD, 2, 0, 0, 0, 1, 1, 0x11, 0x22, 0x03, 1, 2, 0xAA, 0xBB])
    assert found(FRAMES[0] + unknown + FRAMES[3]) == [FRAMES[0], unknown, FRAMES[3]]


@pytest.mark.parametrize(
    "message",
    [
        gps_input(PLACE, (1, 2, 3), 1.7e9),
        mav.MAVLink_mission_ack_message(1, 1, 0),
        mav.MAVLink_mission_count_message(1, 1, 5),
        mav.MAVLink_mission_item_int_message(1, 1, 2, 3, 16, 0, 1, 0, 0, 0, 0, 4, 5, 6),
        mav.MAVLink_mission_request_int_message(1, 1, 2),
        mav.MAVLink_mission_request_list_message(1, 1),
    ],
    ids=lambda message: message.msgname,
)
def test_mavlink_1_frames_are_those_of_the_mavlink_1_dialect(message):
    peer = Peer(9, 191, version=1)
    fields = peer.dialect.mavlink_map[message.id].fieldnames
    expected = peer.pack(message.msgname.lower(), *(getattr(message, name) for name in fields))
    assert Packer(191).pack(message, 9, version=1).data == expected


def test_gps_input_counts_gps_weeks_with_leap_seconds():
    # Week 2048 began on 6 April 2019 at 23:59:42 UTC.
    message = gps_input(PLACE, (1, 2, 3), 1_554_595_182.25)
    assert (message.time_week, message.time_week_ms) == (2048, 250)
    assert (message.ve, message.vn, message.vd) == (1, 2, -3)


def test_a_real_recording_gives_all_its_frames(samples):
    data = (samples / "ardupilot_sitl" / "copter-guided.tlog").read_bytes()
    frames = found(data)
    assert len(frames) > 1000
    assert sum(8 + len(frame) for frame in frames) == len(data), "all else is time stamps"
