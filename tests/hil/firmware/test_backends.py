"""The two SITL backends, over real sockets, against what real firmware once answered."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import uaro
from hil.firmware import sitl
from hil.rig import SITLS, Rig
from hil.simulator.assembly import Options
from hil.simulator.truth import Truth
from hil.simulator.wire import Splitter
from tests.hil.firmware import recording, stand_in
from uaro.models import missions

BOTH = pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])


def assembled(binary, autopilot, logs=None, **options):
    rig = Rig(Options(autopilot=autopilot, **recording.WEATHER | options), binary)
    return rig.assembled(missions.load("corridor-climb"), Truth(), logs)


@pytest.fixture(scope="module", params=["ardupilot", "px4"])
def replayed(request, tmp_path_factory):
    """The recorded steps, each estimate that was relayed with the truth then, and what it heard."""
    autopilot, steps = request.param, recording.steps_of(request.param)
    binary, pairs = stand_in.install(tmp_path_factory.mktemp("build"), autopilot), []
    with assembled(binary, autopilot) as simulation:
        simulation.power_up()
        for _ in range(round((recording.WHOLE_S - recording.BEFORE_S) / 0.01)):
            simulation.advance(simulation.now_us + 10_000)
            true = simulation._vehicle.true_motion()[1]
            pairs += [(said, true) for said in Splitter().feed(b"".join(simulation.take_frames()))]
    heard = [bytes.fromhex(line) for line in binary.with_name("heard").read_text().split()]
    return autopilot, steps, pairs, heard


def test_the_recorded_motors_fly_our_body_as_the_firmware_believed_it_flew(replayed):
    _, _, pairs, _ = replayed
    heading = np.radians(recording.WEATHER["heading_degrees"])
    attitudes = np.array(
        [
            (said.roll, -said.pitch, said.yaw - heading, *true.angles)
            for said, true in pairs
            if said.get_type() == "ATTITUDE"
        ]
    )
    climbs = np.array([(-said.vz, true.velocity[2]) for said, true in pairs if hasattr(said, "vz")])
    assert len(attitudes) > 25 and len(climbs) > 25
    assert attitudes[:, :3] == pytest.approx(attitudes[:, 3:], abs=0.04)
    assert climbs[:, 0] == pytest.approx(climbs[:, 1], abs=0.15)
    # It climbs, and leans into a wind that comes from ahead and from the right.
    assert climbs[:, 1].max() > 0.8
    assert (attitudes[-5:, 3:5] > 0.06).all()


def test_it_is_told_what_the_real_firmware_flew_on(replayed):
    autopilot, steps, _, heard = replayed
    if autopilot == "ardupilot":
        steps = steps[1:]  # It speaks first.

    def readings(data):
        if autopilot == "px4":
            told = Splitter().feed(data)[-1]
            return [told.zacc / 10, told.xacc / 10, told.xgyro, told.ygyro]
        assert data.startswith(b"\n") and data.endswith(b"\n")
        told = json.loads(data)
        assert told["no_time_sync"] == 1
        imu, height = told["imu"], told["position"][2]
        return [imu["accel_body"][2] / 20, *imu["gyro"], *told["quaternion"], height]

    compared = [
        (step["sent"], now) for step, now in zip(steps, heard, strict=False) if "sent" in step
    ]
    assert len(compared) > 12
    for then, now in compared:
        assert readings(now) == pytest.approx(readings(then), abs=0.04)


def test_the_firmwares_clock_is_that_of_the_physics(replayed):
    autopilot, _, _, heard = replayed
    if autopilot == "px4":
        times_us = [Splitter().feed(data)[-1].time_usec for data in heard]
        steps_us = np.diff(times_us)
    else:  # It truncates each step.
        steps_us = (np.diff([json.loads(data)["timestamp"] for data in heard]) * 1e6).astype(int)
    assert set(steps_us) == {SITLS[autopilot].STEP_US}


@pytest.mark.parametrize("replayed", ["px4"], indirect=True)
def test_px4_gets_each_sensor_at_its_rate_and_in_its_units(replayed):
    first_second = Splitter().feed(b"".join(replayed[3][250:500]))
    fixes = [message for message in first_second if message.get_type() == "HIL_GPS"]
    slow = [message for message in first_second if getattr(message, "fields_updated", 0) == 0x1BFF]
    assert (len(first_second), len(slow), len(fixes)) == (260, 50, 10)
    assert np.mean([item.abs_pressure for item in slow]) == pytest.approx(955.98, abs=0.02)
    assert np.mean([item.zacc for item in slow]) == pytest.approx(-9.81, abs=0.05)
    # Facing 20°, with north 3.4° east of the field's own: the field lies to the left of the nose.
    east, north = (np.mean([getattr(item, name) for item in slow]) for name in ("ymag", "xmag"))
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(3.4 - 20, abs=0.3)
    fix = fixes[0]
    assert (fix.lat, fix.lon, fix.alt) == pytest.approx((473977420, 85455940, 488000), abs=60)
    assert (fix.fix_type, fix.eph, fix.epv) == (6, 3, 3)


@BOTH
@pytest.mark.parametrize(
    ("fate", "cause", "last_line"),
    [
        ("dies", "was killed by SIGABRT", "PANIC: the scheduler has stopped"),
        ("hangs", "did not answer the physics for 2 s", "PANIC: the scheduler has stopped"),
        ("finds-its-port-in-use", "exited with code 1", "Address already in use"),
    ],
)
def test_firmware_that_fails_is_named_with_its_last_lines_and_leaves_nothing(
    autopilot, fate, cause, last_line, tmp_path, monkeypatch
):
    binary = stand_in.install(tmp_path, autopilot, fate)
    with (
        pytest.raises(uaro.Unavailable, match=cause) as failure,
        assembled(binary, autopilot, tmp_path) as simulation,
    ):
        folder = simulation._vehicle._firmware._sitl.folder
        simulation.power_up()
        monkeypatch.setattr(sitl, "HUNG_S", 2.0)
        simulation.advance(8_000_000)
    assert str(failure.value).endswith(last_line)
    process = re.search(r"process (\d+)", (tmp_path / "firmware.log").read_text())[1]
    assert not Path("/proc", process).exists()
    assert fate == "finds-its-port-in-use" or not folder.exists()


@BOTH
def test_a_binary_that_is_missing_or_is_no_program_is_named(autopilot, tmp_path):
    binary = stand_in.install(tmp_path, autopilot)
    binary.write_bytes(b"\x7fELF of another machine")
    for path, cause in ((tmp_path / "absent", "does not exist"), (binary, "cannot run")):
        with pytest.raises(uaro.Unavailable, match=cause), assembled(path, autopilot):
            pass


@pytest.mark.parametrize("setting", ["A;reboot=1", "MPC_XY_P=1;reboot", "$(id)=1", "A=nan", "A"])
def test_nothing_but_a_name_and_a_number_reaches_a_start_up_script(setting, tmp_path):
    with (
        pytest.raises(uaro.BadInput, match="a parameter's name and a number"),
        assembled(tmp_path / "px4", "px4", parameters=(setting,)),
    ):
        pass
