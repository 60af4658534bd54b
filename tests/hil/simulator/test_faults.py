import hashlib
import math
import random

import pytest

from hil.simulator.channel import Faults
from tests.hil.simulator.client import Direct, in_control, named

KEY = hashlib.sha256(b"open sesame").digest()


def test_loss_and_corruption_hit_their_share_of_frames_each_way():
    clean = Direct(autopilot="px4")
    lossy = Direct(autopilot="px4", faults=Faults(loss=0.2, corrupt=0.1))
    for client in (clean, lossy):
        client.run(10, lambda client=client: client.attitude(0.5))
    assert len(lossy.frames) / len(clean.frames) == pytest.approx(0.8, abs=0.03)
    assert len(set(lossy.frames) - set(clean.frames)) / len(lossy.frames) == pytest.approx(
        0.1, abs=0.03
    )
    assert len(lossy.truth("received")) / 500 == pytest.approx(0.72, abs=0.06)


def test_delay_acts_each_way_and_jitter_keeps_the_order():
    client = Direct(faults=Faults(delay_s=0.1, jitter_s=0.05))
    for index in range(50):
        client.mav.timesync_send(0, index)
        client.run(0.001)
    assert not named(client.run(0.149), "TIMESYNC")
    answers = named(client.run(0.151), "TIMESYNC")
    assert [answer.ts1 for answer in answers] == list(range(50))
    assert all(100e6 <= answer.tc1 - answer.ts1 * 1e6 <= 150e6 for answer in answers)


def test_a_baud_limit_sheds_streams_but_not_acknowledgements():
    client = Direct(autopilot="px4", hovering=True, faults=Faults(baud=57_600))
    client.run(3)
    assert sum(map(len, client.frames)) == pytest.approx(3 * 5760, rel=0.02)
    assert 3000 - client.last("ATTITUDE").time_boot_ms > 600
    client.mav.command_long_send(1, 1, 31_000, *[0] * 8)
    assert named(client.run(1), "COMMAND_ACK")


def test_a_cut_link_carries_nothing_until_it_is_mended():
    client = in_control("ardupilot", happenings=["cut:2@boot+1"])
    client.run(0.91)
    before = len(client.truth("received"))
    client.run(0.01)
    assert client.run(1.98, lambda: client.attitude(0.4)) == []
    assert len(client.truth("received")) == before
    assert named(client.run(0.04), "ATTITUDE")


def test_stale_state_stops_and_frozen_state_repeats():
    client = in_control("ardupilot", happenings=["stale:1@boot+0.5", "frozen@boot+2"])
    heard = client.run(3)
    times = [message.time_boot_ms for message in named(heard, "LOCAL_POSITION_NED")]
    assert not [time for time in times if 500 <= time < 1500]
    assert times[-50:] == [2000] * 50
    assert len(named(heard, "HEARTBEAT")) >= 3


def test_a_position_reset_moves_the_estimate_and_not_the_vehicle():
    client = Direct(autopilot="px4", hovering=True, happenings=["position-reset:-3@boot+1"])
    client.run(2)
    odometry = client.last("ODOMETRY")
    assert (odometry.x, odometry.vx, odometry.reset_counter) == (-3, 0, 1)


def test_a_reboot_restarts_the_clock_and_forgets_the_streams():
    client = in_control("ardupilot", happenings=["reboot@boot+1"])
    client.run(0.92)
    assert client.run(0.98, lambda: client.mav.timesync_send(0, 1)) == []
    assert {message.get_type() for message in client.run(1.02)} == {"HEARTBEAT"}
    assert client.last("HEARTBEAT").base_mode < 128
    client.stream(30)
    assert client.last("ATTITUDE").time_boot_ms == 1020
    assert client.read_parameter("GUID_OPTIONS")[0].param_value == 8


def test_a_push_accelerates_along_the_heading():
    client = in_control("px4", happenings=["push:2@boot+0.5"])
    client.run(1.42, lambda: client.attitude(0.49))
    assert client.last("LOCAL_POSITION_NED").vx == pytest.approx(2)


def test_mavlink_1_frames_have_no_extensions():
    client = Direct(autopilot="px4", hovering=True, mavlink=1)
    client.mav.command_long_send(1, 1, 31_000, *[0] * 8)
    client.run(1)
    assert {frame[0] for frame in client.frames} == {0xFE}
    assert [frame[1] for frame in client.frames if frame[5] == 77] == [3]
    assert len(client.heard) == len(client.frames)


@pytest.mark.parametrize(("key", "answers"), [(KEY, 1), (bytes(32), 0), (None, 0)])
def test_only_frames_signed_with_the_key_are_obeyed(key, answers):
    client = Direct(signing_key=KEY)
    client.parser.signing.secret_key = KEY
    client.mav.signing.secret_key, client.mav.signing.sign_outgoing = key, key is not None
    client.mav.timesync_send(0, 1)
    heard = client.run(0.1)
    assert len(named(heard, "TIMESYNC")) == answers
    assert named(heard, "HEARTBEAT")[0].get_signed()


def test_other_senders_speak_first_and_each_vehicle_minds_its_own_commands():
    client = Direct(system=7, second_vehicle=2, other_senders=True)
    senders = [(message.get_srcSystem(), message.get_srcComponent()) for message in client.run(0.1)]
    assert senders == [(51, 68), (7, 100), (255, 190), (2, 1), (7, 1)]
    client.mav.command_long_send(7, 1, 400, 0, 1, *[0] * 6)
    acks = named(client.run(0.1), "COMMAND_ACK")
    assert [(a.get_srcSystem(), a.get_srcComponent(), a.result) for a in acks] == [
        (7, 100, 3),
        (7, 1, 0),
    ]


@pytest.mark.parametrize(
    ("autopilot", "physics"),
    [("generic", "model"), ("px4", "model"), ("ardupilot", "model"), ("px4", "rotorpy")],
)
def test_no_value_in_a_message_stops_the_simulator(autopilot, physics):
    rng = random.Random(0)
    odd = [0, 1, 1, 4, 6, -1, 0.5, 32, 500, 1e-30, 3e38, -3e38, math.nan, math.inf]
    client = Direct(autopilot=autopilot, physics=physics, hovering=True)
    client.stream(30, 32, 33, 74, 83)
    mav, names = client.mav, [b"GUID_OPTIONS", b"GUID_TIMEOUT", b"COM_OF_LOSS_T", b"\xff"]
    for _ in range(400):
        v = rng.choices(odd, k=11)
        command = rng.choice([21, 22, 176, 400, 511, 512])
        if command != 511 or not 0 < v[1] < 1000:  # a flood would only be slow
            mav.command_long_send(1, 1, command, 0, *v[:7])
        mav.set_attitude_target_send(0, 1, 1, 7, rng.choice([v[:4], [1, 0, 0, 0]]), *v[4:8])
        if rng.random() < 0.3:
            mav.set_position_target_local_ned_send(0, 1, 1, 1, rng.randrange(4096), *v)
            mav.param_set_send(1, 1, rng.choice(names), v[8], rng.choice([6, 9]))
            mav.set_mode_send(1, 1, rng.choice([1, 4, 0x60000]))
            mav.command_long_send(1, 1, 400, 0, 1, *[0] * 6)
        client.run(0.02)
    assert client.command(31_000) == 3
    assert all(map(math.isfinite, client.truth("sample")[-1]["signals"].values()))


def stamps_ms(seconds=1.0, **options):
    client = Direct(autopilot="px4", **options)
    return [message.time_boot_ms for message in named(client.run(seconds), "ATTITUDE")]


def test_frames_can_come_twice_or_out_of_order():
    once = stamps_ms()
    assert sorted(stamps_ms(faults=Faults(duplicate_s=0.1))) == sorted(once + once[:-5])
    shuffled = stamps_ms(1.2, faults=Faults(reorder_s=0.1))
    assert shuffled != sorted(shuffled) and sorted(shuffled)[: len(once)] == once


def test_a_stall_holds_frames_up_and_loses_none():
    stall = ["stall:0.5@boot+0.21"]
    assert stamps_ms(0.6, happenings=stall)[-1] == 200
    assert stamps_ms(happenings=stall) == stamps_ms()


def test_milliseconds_wrap_at_32_bits():
    assert stamps_ms(0.04, uptime_s=4_294_967.26) == [4_294_967_260, 4_294_967_280, 4]
