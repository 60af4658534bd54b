"""Old frames never undo newer knowledge, however busy the link."""

import pytest

from firmware_bridge.framing import Framer
from firmware_bridge.order import Arrival, Order
from firmware_bridge.probes import Probes
from tests.firmware_bridge.scripted_vehicle import ack, attitude, heartbeat, packed


def sent(seconds, per_state, first_sequence=0):
    """(time, bytes): 50 states a second among other frames, and heartbeats whose mode counts up."""
    frames = []
    for tick in range(round(seconds * 50)):
        messages = [attitude(20 * tick), *[heartbeat(mode=tick)] * (tick % 5 == 0)]
        for message in [*messages, *[ack(tick)] * per_state]:
            sequence = (first_sequence + len(frames)) % 256
            frames.append((tick / 50, packed(message, sequence=sequence)))
    return frames


def late(frames, by_s):
    return [(time_s + by_s, data) for time_s, data in frames]


def believed(frames):
    """The modes of the heartbeats that are taken as new, and the judge."""
    order, modes = Order(), []
    for time_s, data in sorted(frames, key=lambda item: item[0]):
        (frame,) = Framer().feed(data)
        stamp_s = frame.message.time_boot_ms / 1e3 if frame.name == "ATTITUDE" else None
        if order.judge(frame, stamp_s, time_s) is Arrival.NEW and frame.name == "HEARTBEAT":
            modes.append(frame.message.custom_mode)
    return modes, order


@pytest.mark.parametrize("per_state", [0, 9], ids=["quiet", "busy"])
@pytest.mark.parametrize("lag_s", [0.001, 0.11, 0.41, 0.91, 2.51])
def test_heartbeats_that_all_come_again_undo_nothing(per_state, lag_s):
    frames = sent(4, per_state)
    modes, _ = believed(frames + late(frames, lag_s))
    assert modes == sorted(modes) and set(modes) == set(range(0, 200, 5))


@pytest.mark.parametrize("first_sequence", [50, 100, 150, 200])
def test_a_slower_link_that_counts_by_itself_undoes_nothing(first_sequence):
    modes, _ = believed(sent(3, 3) + late(sent(3, 3, first_sequence), 0.15))
    assert modes == sorted(modes) and set(modes) == set(range(0, 150, 5))


def test_a_heartbeat_that_was_overtaken_is_not_believed_and_is_not_lost():
    frames = sent(1, 3)
    held = [frame for frame in frames if frame[0] == 0.5]
    modes, order = believed([frame for frame in frames if frame not in held] + late(held, 0.15))
    assert modes == [mode for mode in range(0, 50, 5) if mode != 25]
    assert (order.frames, order.lost_frames) == (len(frames), 0)


@pytest.mark.parametrize("gap_s", [0.1, 0.3, 0.4, 0.5, 1.0])
def test_what_follows_a_gap_is_new_however_many_frames_it_took(gap_s):
    modes, _ = believed([frame for frame in sent(2, 9) if not 0.49 < frame[0] < 0.49 + gap_s])
    assert modes == [mode for mode in range(0, 100, 5) if not 0.49 < mode / 50 < 0.49 + gap_s]


def test_gaps_in_the_sequence_count_as_lost_frames():
    _, order = believed([(0.0, packed(heartbeat(), sequence=n)) for n in (254, 255, 2)])
    assert (order.frames, order.lost_frames) == (3, 2)


def test_a_sender_that_does_not_count_is_still_heard():
    messages = [message for ms in range(3) for message in (attitude(ms), heartbeat(mode=4))]
    assert believed([(0.0, packed(message)) for message in messages])[0] == [4, 4, 4]


def test_a_clock_that_restarts_is_a_reboot_but_requests_that_swap_places_are_not():
    probes = Probes(0.0)
    first, second = probes.token(0.0), probes.token(0.1)
    assert probes.take_answer(first, 9.8, 1.0) and probes.take_answer(second, 9.1, 1.0)
    assert not probes.clock_fell_back
    assert not probes.take_answer(first, 9.8, 1.1)
    assert probes.take_answer(probes.token(3.0), 0.4, 3.1) and probes.clock_fell_back


def test_an_answer_that_ardupilot_backdates_is_no_reboot():
    probes = Probes(0.0)
    for host_s, vehicle_s in ((0.1, 59.752395), (0.102, 59.750277)):  # as it answered in SITL
        assert probes.take_answer(probes.token(host_s), vehicle_s, host_s + 0.001)
    assert not probes.clock_fell_back
