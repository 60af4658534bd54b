"""The two stock profiles against what the firmware was measured to do."""

import math
import struct

import pytest

from tests.hil.simulator.client import HOVER, NAN, Direct, in_control, named

both = pytest.mark.parametrize("autopilot", ["px4", "ardupilot"])
OFFBOARD, HOLD, POSITION = 0x60000, 0x3040000, 0x30000


def acceleration(client, seconds, each):
    """North, east and up, over the last 0.1 s."""
    *_, before, _, _, _, _, after = named(client.run(seconds, each), "LOCAL_POSITION_NED")
    return [10 * (after.vx - before.vx), 10 * (after.vy - before.vy), 10 * (before.vz - after.vz)]


def test_ardupilot_takes_off_lands_and_disarms():
    client = Direct(autopilot="ardupilot")
    assert {message.get_type() for message in client.run(1)} == {"HEARTBEAT"}
    assert client.last("HEARTBEAT").autopilot == 3
    client.stream(1, 32, 193)
    assert client.command(176, 1, 4) == 0
    assert client.last("HEARTBEAT").custom_mode == 4
    client.run(3)
    assert client.last("SYS_STATUS").onboard_control_sensors_health >> 28 & 1
    assert not client.last("EKF_STATUS_REPORT").flags & 16
    assert client.command(400, 1) == 4
    assert "Position" in client.last("STATUSTEXT").text
    client.run(2)
    assert client.last("EKF_STATUS_REPORT").flags & 16
    assert client.command(22, 0, 0, 0, 0, 0, 0, 5) == 4
    assert (client.command(400, 1), client.command(22, 0, 0, 0, 0, 0, 0, 5)) == (0, 0)
    client.run(6)
    assert client.last("LOCAL_POSITION_NED").z == pytest.approx(-5, abs=0.02)
    assert (client.command(400, 0), client.command(21)) == (4, 0)
    client.run(7)
    assert (client.last("HEARTBEAT").base_mode, client.last("LOCAL_POSITION_NED").z) == (89, 0)


@pytest.mark.parametrize(("altitude", "height"), [(493, 5), (5, 0)])
def test_px4_takes_off_to_a_height_above_sea_level(altitude, height):
    client = Direct(autopilot="px4")
    assert client.command(400, 1) == 1
    client.run(5)
    assert client.last("HOME_POSITION").altitude == 488_000
    assert client.command(22, NAN, 0, 0, NAN, NAN, NAN, altitude) == 0
    assert client.command(400, 1) == 0
    client.run(6)
    assert client.last("LOCAL_POSITION_NED").z == pytest.approx(-height, abs=0.02)
    if height:
        assert client.last("HEARTBEAT").custom_mode == HOLD
        assert (client.command(400, 0), client.command(21, 0, 0, 0, *[NAN] * 4)) == (1, 0)
        client.run(9)
        assert client.last("HEARTBEAT").base_mode == 29


def test_px4_streams_more_than_a_radio_carries_and_can_be_told_not_to():
    client = Direct(autopilot="px4", hovering=True)
    client.run(2)
    assert sum(map(len, client.frames)) / 2 == pytest.approx(24_000, rel=0.15)
    assert client.command(511, 331, -1) == 0
    assert not named(client.run(0.2), "ODOMETRY")


@pytest.mark.parametrize(("autopilot", "result"), [("px4", 0), ("ardupilot", 4)])
def test_unknown_modes_commands_and_parameters(autopilot, result):
    client = Direct(autopilot=autopilot, hovering=True)
    before = client.mode()
    assert (client.command(176, 1, 99), client.command(31_000)) == (result, 3)
    assert client.mode() == before
    assert client.read_parameter("NO_SUCH") == []


@both
def test_timesync_is_answered_in_nanoseconds_since_boot(autopilot):
    client = Direct(autopilot=autopilot)
    client.run(1.5)
    client.mav.timesync_send(0, 42)
    (answer,) = [message for message in named(client.run(0.02), "TIMESYNC") if message.tc1]
    assert (answer.tc1, answer.ts1) == (1_500_000_000, 42)


def test_integer_parameters_are_cast_on_ardupilot_and_bytes_on_px4():
    client = Direct(autopilot="ardupilot")
    client.mav.param_set_send(1, 1, b"GUID_OPTIONS", 8.0, 6)
    assert client.read_parameter("GUID_OPTIONS")[-1].param_value == 8.0

    client = Direct(autopilot="px4", parameters=("com_obl_rc_act=5",))
    (value,) = client.read_parameter("COM_OBL_RC_ACT")
    assert (struct.pack("<f", value.param_value), value.param_type) == (b"\x05\0\0\0", 6)
    client.mav.param_set_send(1, 1, b"COM_OBL_RC_ACT", 5.0, 6)
    value = client.read_parameter("COM_OBL_RC_ACT")[-1]
    assert struct.unpack("<i", struct.pack("<f", value.param_value)) == (1084227584,)


def test_px4_sends_text_only_to_a_ground_station_and_in_chunks():
    client = Direct(autopilot="px4")
    client.command(400, 1)
    assert not named(client.heard, "STATUSTEXT")
    client.mav.heartbeat_send(6, 8, 0, 0, 0)
    client.command(400, 1)
    assert [len(message.text) for message in named(client.heard, "STATUSTEXT")] == [50, 1]


def test_px4_needs_a_stream_for_offboard_in_flight_and_shows_it_late():
    assert Direct(autopilot="px4").command(176, 1, 6, 0) == 0
    client = Direct(autopilot="px4", hovering=True)
    assert client.command(176, 1, 6, 0) == 1
    client.attitude(0.49)
    assert client.command(176, 1, 6, 0) == 0
    assert client.last("HEARTBEAT").custom_mode == POSITION
    client.run(1, lambda: client.attitude(0.49))
    assert client.last("HEARTBEAT").custom_mode == OFFBOARD


@pytest.mark.parametrize(
    ("autopilot", "thrust", "measured"),
    [
        ("ardupilot", 0.218, 5.8),
        ("ardupilot", 0.436, 11.9),
        ("px4", 0.293, 5.9),
        ("px4", 0.683, 13.5),
    ],
)
def test_thrust_gives_the_measured_acceleration(autopilot, thrust, measured):
    client = in_control(autopilot)
    up = acceleration(client, 0.8, lambda: client.attitude(thrust))[2]
    assert up + 9.81 == pytest.approx(measured, abs=0.2)


@pytest.mark.parametrize(
    ("autopilot", "name", "claimed"),
    [("px4", "MPC_THR_HOVER", 0.5), ("ardupilot", "MOT_THST_HOVER", 0.39)],
)
def test_hover_thrust_is_not_what_the_parameter_says(autopilot, name, claimed):
    client = Direct(autopilot=autopilot, hovering=True)
    client.stream(83)
    assert client.read_parameter(name)[0].param_value == pytest.approx(claimed)
    assert client.last("ATTITUDE_TARGET").thrust == pytest.approx(HOVER[autopilot])


@pytest.mark.parametrize("physics", ["model", "rotorpy"])
@both
def test_positive_pitch_accelerates_south_and_positive_roll_east(autopilot, physics):
    client = in_control(autopilot, physics=physics)
    client.run(1, lambda: client.attitude(HOVER[autopilot], pitch=0.2))
    position = client.last("LOCAL_POSITION_NED")
    assert position.vx < -1 and abs(position.vy) < 0.05
    assert client.last("ATTITUDE").pitch == pytest.approx(0.2, abs=0.01)
    client.run(1, lambda: client.attitude(HOVER[autopilot], roll=0.2))
    assert client.last("LOCAL_POSITION_NED").vy > 1
    assert client.last("ATTITUDE").roll == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(
    ("autopilot", "up"), [("ardupilot", 0), ("px4", 9.81 * (math.cos(0.3) - 1))]
)
def test_only_ardupilot_raises_thrust_with_tilt(autopilot, up):
    client = in_control(autopilot)
    found = acceleration(client, 2, lambda: client.attitude(HOVER[autopilot], pitch=0.3))
    assert found[2] == pytest.approx(up, abs=0.01)


@pytest.mark.parametrize(("thrust", "climb_rate"), [(0.5, 0), (0.75, 1.25), (0.364, -0.68)])
def test_ardupilot_reads_thrust_as_a_climb_rate_by_default(thrust, climb_rate):
    client = in_control("ardupilot", parameters=())
    client.run(2, lambda: client.attitude(thrust))
    assert -client.last("LOCAL_POSITION_NED").vz == pytest.approx(climb_rate, abs=0.01)


@pytest.mark.parametrize(
    "flaw", [{"mask": 3}, {"mask": 4}, {"mask": 6}, {"mask": 71}, {"norm": 1.05}]
)
def test_ardupilot_silently_drops_flawed_targets(flaw):
    client = in_control("ardupilot")
    heard = client.run(0.5, lambda: client.attitude(0.5, pitch=0.3, **flaw))
    assert client.last("ATTITUDE").pitch == 0
    assert not named(heard, "STATUSTEXT")


def test_px4_reads_mask_71_as_zero_thrust():
    client = in_control("px4")
    up = acceleration(client, 0.8, lambda: client.attitude(0.49, mask=71))[2]
    assert up == pytest.approx(-9.81, abs=0.05)


@both
def test_motor_thrusts_are_ignored(autopilot):
    client = Direct("planar-quadrotor", autopilot=autopilot, hovering=True)
    client.stream(32)
    client.run(0.5, lambda: client.motors(2, 2))
    assert client.last("LOCAL_POSITION_NED").z == -10
    assert client.command(209, 1, 0, 50, 1) != 0


@pytest.mark.parametrize(("setting", "kept_s"), [((), 3), (("GUID_TIMEOUT=0.5",), 0.5)])
def test_ardupilot_keeps_the_last_setpoint_then_drifts_and_obeys_again(setting, kept_s):
    client = in_control("ardupilot", parameters=("GUID_OPTIONS=8", *setting))
    client.attitude(0.364, pitch=0.1)
    client.run(kept_s)
    assert client.last("ATTITUDE_TARGET").q[2] == pytest.approx(math.sin(0.05))
    assert not named(client.run(2), "STATUSTEXT")
    assert client.last("ATTITUDE").pitch == pytest.approx(0, abs=1e-3)
    assert client.last("LOCAL_POSITION_NED").vx < -0.4
    assert client.mode() == 4
    client.run(0.5, lambda: client.attitude(0.364, pitch=0.1))
    assert client.last("ATTITUDE").pitch > 0.08


@pytest.mark.parametrize(("action", "mode", "sinks"), [(0, POSITION, True), (5, HOLD, False)])
def test_px4_fails_safe_and_re_enters_offboard_unasked(action, mode, sinks):
    client = in_control("px4", parameters=(f"COM_OBL_RC_ACT={action}",))
    client.run(3)
    heartbeat = client.last("HEARTBEAT")
    assert (heartbeat.custom_mode, heartbeat.system_status) == (mode, 5)
    assert (client.last("LOCAL_POSITION_NED").vz > 1) == sinks
    client.run(1, lambda: client.attitude(0.49))
    assert client.last("HEARTBEAT").custom_mode == OFFBOARD


@pytest.mark.parametrize(("mode", "sink_rate"), [(17, 0), (5, 2.5)])
def test_ardupilot_brakes_but_sinks_in_loiter(mode, sink_rate):
    client = in_control("ardupilot")
    client.run(0.5, lambda: client.attitude(0.4, pitch=0.2))
    assert client.command(176, 1, mode) == 0
    client.run(3.5)
    position = client.last("LOCAL_POSITION_NED")
    assert (position.vx, position.vz) == pytest.approx((0, sink_rate), abs=0.05)


@pytest.mark.parametrize(("autopilot", "mode"), [("px4", POSITION), ("ardupilot", 5)])
def test_after_a_takeover_setpoints_are_ignored(autopilot, mode):
    client = in_control(autopilot, happenings=["takeover@0.3"])
    client.run(6, lambda: client.attitude(0.6, pitch=0.2))
    assert client.last("HEARTBEAT").custom_mode == mode
    position = client.last("LOCAL_POSITION_NED")
    assert math.hypot(position.vx, position.vz) < 0.02


def test_the_pilot_keeps_trying_to_hand_over():
    client = Direct(autopilot="px4", hovering=True, happenings=["handover@boot+0.5"])
    assert client.mode() == POSITION
    client.run(1, lambda: client.attitude(0.49))
    assert client.last("HEARTBEAT").custom_mode == OFFBOARD


@both
def test_a_position_target_is_flown_to(autopilot):
    client = in_control(autopilot, heading_degrees=130)

    def send():
        client.mav.set_position_target_local_ned_send(
            0, 1, 1, 1, 0b1001_1111_1000, 2, -1, -12, 0, 0, 0, 0, 0, 0, 1.0, 0
        )

    client.run(7, send)
    position = client.last("LOCAL_POSITION_NED")
    assert (position.x, position.y, position.z) == pytest.approx((2, -1, -12), abs=0.02)
    assert client.last("ATTITUDE").yaw == pytest.approx(1.0, abs=1e-3)


def test_disturbances_switch_at_multiples_of_the_step():
    client = in_control("px4", disturbance="corners")
    found = acceleration(client, 1.92, lambda: client.attitude(0.49))
    samples = client.truth("sample")
    assert [sample["time_s"] for sample in samples[1:]] == [0.5, 1.0, 1.5]
    assert [found[0], found[2]] == pytest.approx(samples[-1]["disturbance"], abs=1e-4)


@pytest.mark.parametrize(("autopilot", "lag_s"), [("px4", 0.16), ("ardupilot", 0.22)])
def test_rotorpy_has_the_measured_tilt_lag_and_some_drag(autopilot, lag_s):
    client = in_control(autopilot, physics="rotorpy")
    heard = client.run(1, lambda: client.attitude(HOVER[autopilot], pitch=0.3))
    # The area between a step and its response is the equivalent first-order lag.
    area_s = sum(1 - message.pitch / 0.3 for message in named(heard, "ATTITUDE")) * 0.02 + 0.01
    assert area_s == pytest.approx(lag_s, abs=0.02)
    fast = client.last("LOCAL_POSITION_NED").vx
    client.run(3, lambda: client.attitude(HOVER[autopilot]))
    assert 0.3 < client.last("LOCAL_POSITION_NED").vx / fast < 0.6


def test_rotorpy_holds_in_gusts_that_repeat_with_the_seed():
    def path(seed):
        client = Direct(autopilot="ardupilot", physics="rotorpy", hovering=True, seed=seed)
        client.stream(32)
        return [message.x for message in named(client.run(4), "LOCAL_POSITION_NED")]

    assert path(1) == path(1) != path(2)
    assert 0.02 < max(map(abs, path(1))) < 0.4
