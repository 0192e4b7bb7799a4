"""The example of section 3.4: in Figure 3.1, node 5 relays 40 packets a frame from 2 to 3."""

from collections import Counter

from fanet_node.mac.tdma.frames import Hello
from fanet_node.mac.tdma.layout import Period
from tests.support.tdma import TdmaNetwork

FIGURE_3_1 = {1: (-70, 30), 2: (-70, -30), 3: (50, 70), 4: (50, -70), 5: (0, 0)}


def transcript(network, frame):
    """What was said in a frame, with slots counted from 1 as in the paper, and the packets sent."""
    lines = []
    for moment, sender, receiver, message in network.control():
        if moment.frame != frame:
            continue
        flags = " enable" * message.asks_piggyback
        if isinstance(message, Hello):
            what = f": desired {message.desired}"
        elif moment.part == 0:
            free = 100 - message.slots.bit_count()
            what = f"A REP: desired {message.desired}, {free} available"
        else:
            what = f"B CNFM: desired {message.desired}, {message.slots.bit_count()} selected"
        flags += " accepted" * getattr(message, "accepts_piggyback", False)
        lines.append(f"{sender}>{receiver} {moment.period.value} S{moment.slot + 1}{what}{flags}")
    frame_s = network.layout.frame_s
    links = [(src, dst) for time_s, src, dst in network.data() if time_s // frame_s == frame]
    return lines, Counter(links)


def test_the_22_steps():
    network = TdmaNetwork(FIGURE_3_1, [[2, 5, 3]], ranks=[1, 2, 3, 4, 5])
    network.run_frames(30)  # the paper starts with the neighbours known
    first = network.run_frames(4, [(2, 3, 40)])

    assert transcript(network, first) == (
        [
            "2>5 Hello S2: desired 40",  # step 1; by step 2 no REQ follows
            "5>2 reservation S2A REP: desired 40, 100 available enable",  # 3
            "2>5 reservation S2B CNFM: desired 40, 40 selected accepted",  # 4 and 5
        ],
        {(2, 5): 40},  # 6 and 7
    )
    second = (
        [
            "5>3 Hello S2: desired 40 enable",  # 8 and 9
            "3>5 reservation S2A REP: desired 40, 100 available accepted",  # 10
            "5>3 reservation S2B CNFM: desired 40, 40 selected",  # 11
            "5>2 piggyback S2A REP: desired 0, 60 available",  # 12
            "2>5 piggyback S2B CNFM: desired 40, 40 selected",  # 13 and 14
        ],
        {(2, 5): 40, (5, 3): 40},  # 15
    )
    assert transcript(network, first + 1) == second
    assert transcript(network, first + 2) == (
        [
            "2>5 Hello S2: desired 40",  # 16
            "5>2 reservation S2A REP: desired 40, 100 available enable",  # 17
            "2>5 reservation S2B CNFM: desired 40, 40 selected accepted",  # 18
            "3>5 piggyback S2A REP: desired 0, 100 available",  # 19
            "5>3 piggyback S2B CNFM: desired 40, 40 selected",  # 20
        ],
        {(2, 5): 40, (5, 3): 40},  # 21
    )
    assert transcript(network, first + 3) == second  # 22


def test_at_60_packets_a_frame_piggyback_offers_only_40_as_step_13_notes():
    network = TdmaNetwork(FIGURE_3_1, [[2, 5, 3]], ranks=[1, 2, 3, 4, 5])
    network.run_frames(30)
    first = network.run_frames(2, [(2, 3, 60)])
    assert transcript(network, first + 1)[1] == {(5, 3): 60, (2, 5): 40}


def test_without_piggyback_the_relay_serves_one_link_a_frame():
    network = TdmaNetwork(FIGURE_3_1, [[2, 5, 3]], ranks=[1, 2, 3, 4, 5], piggyback=False)
    network.run_frames(30)
    first = network.run_frames(12, [(2, 3, 40)])
    assert all(len(transcript(network, first + n)[1]) <= 1 for n in range(12))
    assert all(said.moment.period is not Period.PIGGYBACK for said in network.control())
    assert len(network[3].delivered) >= 9 * 40


def crowded_frame(**switches):
    """Section 3.3.2: node 1 sends 90 packets to node 2, and node 5 sends it 60."""
    network = TdmaNetwork(FIGURE_3_1, ranks=[1, 2, 3, 4, 5], **switches)
    network.run_frames(30)
    network.run_frames(12, [(1, 2, 1), (5, 1, 1)])
    return transcript(network, network.run_frames(1, [(1, 2, 90), (5, 1, 60)]))


def test_scaling_shares_the_slots_by_equation_3_3_and_a_req_tells_the_receiver():
    lines, packets = crowded_frame()
    assert packets == {(1, 2): 90 * 100 // 150, (5, 1): 60 * 100 // 150}
    assert "1>2 REQ S1: desired 60" in lines
    assert "2>1 reservation S1A REP: desired 60, 100 available" in lines


def test_without_req_the_receiver_keeps_the_hellos_figure():
    lines, _ = crowded_frame(request=False)
    assert "2>1 reservation S1A REP: desired 90, 100 available" in lines


def test_without_scaling_the_first_to_come_is_served_in_full():
    assert crowded_frame(scaling=False)[1] == {(1, 2): 90, (5, 1): 10}
