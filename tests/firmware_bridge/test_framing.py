import random

import pytest
from pymavlink.dialects.v10 import common as mavlink1

from firmware_bridge.framing import Framer
from tests.firmware_bridge.scripted_vehicle import attitude, packed

FRAMES = [packed(attitude(1000 + n, (0.1, 0.2, 0.3), (1, 2, 3)), sequence=n) for n in range(6)]
UNKNOWN = bytes.fromhex("fd020000000101ffff7f01021234")


def test_frames_of_both_versions_survive_any_cut():
    old = bytes(mavlink1.MAVLink_heartbeat_message(2, 3, 0, 0, 3, 3).pack(mavlink1.MAVLink(None)))
    stream = [FRAMES[0], old, UNKNOWN, FRAMES[1]]
    framer = Framer()
    frames = [frame for byte in b"".join(stream) for frame in framer.feed(bytes([byte]))]
    assert [frame.data for frame in frames] == stream
    assert [frame.name for frame in frames] == ["ATTITUDE", "HEARTBEAT", "", "ATTITUDE"]
    assert [frame.version for frame in frames] == [2, 1, 2, 2]
    assert framer.damaged_bytes == 0


@pytest.mark.parametrize("value", [0x00, 0x55, 0xFD, 0xFE, 0xFF])
def test_a_damaged_byte_costs_only_its_own_frame_and_delays_no_other(value):
    for at in range(len(FRAMES[1])):
        damaged = FRAMES[1][:at] + bytes([value]) + FRAMES[1][at + 1 :]
        if damaged != FRAMES[1]:
            frames = Framer().feed(FRAMES[0] + damaged + FRAMES[2])
            assert [frame.data for frame in frames if frame.name] == [FRAMES[0], FRAMES[2]]


def test_noise_between_frames_loses_none():
    rng, framer = random.Random(0), Framer()
    found = []
    for frame in FRAMES * 50:
        found += framer.feed(rng.randbytes(rng.randrange(300)) + frame)
    assert [frame.data for frame in found if frame.name] == FRAMES * 50
