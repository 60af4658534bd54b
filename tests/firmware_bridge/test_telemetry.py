import math

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from pymavlink.dialects.v20 import development

from firmware_bridge import parameters
from firmware_bridge.autopilots.recognition import recognise
from firmware_bridge.commands import Rejected
from firmware_bridge.discovery import Identity
from firmware_bridge.estimate import Accuracy
from firmware_bridge.frames import Plane
from firmware_bridge.framing import Framer
from firmware_bridge.telemetry import Telemetry
from onboard.flight.hover import hover_throttle, steady_wind
from tests.firmware_bridge.scripted_vehicle import attitude, packed, position


def told(*messages):
    telemetry = Telemetry()
    for frame in Framer().feed(b"".join(packed(message) for message in messages)):
        telemetry.read(frame)
    return telemetry


def captured(path):
    """The frames that the vehicle sent, cut from a .tlog by their own lengths."""
    data, at, framer = path.read_bytes(), 0, Framer()
    while at < len(data):
        end = at + 8 + data[at + 9] + (12 if data[at + 8] == 0xFD else 8)
        yield from (frame for frame in framer.feed(data[at + 8 : end]) if frame.sender == (1, 1))
        at = end


@pytest.mark.parametrize(
    ("log", "name", "counts", "modes", "ready_s", "throttle"),
    [
        (
            "arducopter_guided",
            "ArduPilot",
            (4850, 2972),
            ["STABILIZE", "GUIDED", "LOITER", "LAND"],
            42,
            0.364,
        ),
        (
            "px4_offboard",
            "PX4",
            (4198, 4020),
            ["Hold", "Takeoff", "Hold", "OFFBOARD", "Hold", "Land", "Hold"],
            4,
            0.49,
        ),
    ],
)
def test_a_real_autopilots_flight_is_read_correctly(
    shared_logs, log, name, counts, modes, ready_s, throttle
):
    frames = list(captured(shared_logs / f"{log}.tlog"))
    autopilot = recognise(next(filter(None, map(Identity.of, frames))))
    telemetry, seen, ready, hovers, pushes = Telemetry(), [], [], [], []
    for frame in frames:
        resets = telemetry.resets
        telemetry.read(frame)
        mode = autopilot.mode_name(telemetry.mode)
        if telemetry.mode_reports and seen[-1:] != [mode]:
            seen.append(mode)
        if frame.name == "LOCAL_POSITION_NED" and telemetry.attitudes:
            if not autopilot.missing(telemetry):
                ready.append(telemetry.state_time_s)
            before, now = (
                telemetry.positions[-min(6, len(telemetry.positions))],
                telemetry.positions[-1],
            )
            if abs(tilt := Plane().tilt(telemetry.attitudes[-1])[0]) > 0.1:
                pushes.append(tilt * (now.velocity_m_s[0] - before.velocity_m_s[0]))
        if frame.name == "EXTENDED_SYS_STATE":
            hovers.append(hover_throttle(telemetry, autopilot))
        if telemetry.positions and Plane().place(telemetry.positions[-1])[2] > 5:
            assert telemetry.resets == resets, "a false reset"
    assert autopilot.name == name
    assert (telemetry.counts[30], telemetry.counts[32]) == counts
    assert seen == modes
    assert ready[0] == pytest.approx(ready_s, abs=1.1)
    measured = list(filter(None, hovers))
    assert measured and measured == pytest.approx([throttle] * len(measured), rel=0.03)
    assert sum(push > 0 for push in pushes) > 0.7 * len(pushes) > 10
    assert (telemetry.reboots, telemetry.armed) == (0, False)


@pytest.mark.parametrize(
    ("log", "as_bytes", "expected"),
    [
        ("arducopter_guided", False, {"GUID_OPTIONS": 8, "COMPASS_DEV_ID": 97539}),
        ("px4_offboard", True, {"SYS_AUTOSTART": 10040, "SDLOG_MODE": -1, "MPC_THR_HOVER": 0.5}),
    ],
)
def test_a_real_autopilots_parameters_are_decoded(shared_logs, log, as_bytes, expected):
    frames = (f for f in captured(shared_logs / f"{log}.tlog") if f.name == "PARAM_VALUE")
    values = {p.name: p.value for p in (parameters.decode(f, as_bytes) for f in frames)}
    assert {name: values[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("autopilot", "airframe", "words"), [(3, 1, "not a multicopter"), (13, 2, "unknown autopilot")]
)
def test_a_vehicle_whose_modes_mean_something_else_is_refused(autopilot, airframe, words):
    with pytest.raises(Rejected, match=words):
        recognise(Identity(1, 1, autopilot, airframe))


def test_a_jump_is_a_reset_but_fast_motion_and_gaps_are_not():
    fast = [position(t, (t * 0.04, 0, 0), (40, 0, 0)) for t in (0, 20, 40, 400)]
    assert told(*fast).resets == 0
    assert told(position(0), position(20, (0, 0.5, -10))).last_reset == "it jumped by 0.50 m"
    assert told(attitude(0, (0, 0, 3.14)), attitude(20, (0, 0, -3.14))).resets == 0
    assert told(attitude(0), attitude(20, (0, 0, 0.5))).last_reset == "its heading jumped by 29°"


def test_a_late_datagram_is_no_state_and_no_reboot():
    late = told(attitude(9000), position(9000), position(8980), position(100))
    assert (late.reboots, [item.time_s for item in late.positions]) == (0, [9.0])


def test_time_runs_on_where_its_32_bits_wrap():
    telemetry = told(*(part(ms) for ms in (2**32 - 10, 10) for part in (attitude, position)))
    assert [item.time_s for item in telemetry.positions] == pytest.approx(
        [4_294_967.286, 4_294_967.306], abs=1e-6
    )


@pytest.mark.parametrize(
    ("flags", "lacking", "is_global"),
    [
        (831, None, True),  # both autopilots in flight
        (1023, None, True),  # PX4 at rest
        (367, None, False),  # PX4 on motion capture
        (229, "position", False),  # PX4 without aiding
        (167, "position", False),  # ArduCopter without aiding
        (1024, "position", False),  # ArduCopter while it boots
        (831 - 32, "height", False),
        (831 - 2, "speed", False),
        (831 - 1, "attitude", False),
    ],
)
def test_the_estimators_flags_say_what_is_valid(flags, lacking, is_global):
    for report in (
        mavlink.MAVLink_estimator_status_message(0, flags, *[0] * 8),
        mavlink.MAVLink_ekf_status_report_message(flags, *[0] * 5),
    ):
        estimate = told(report).estimate
        assert (estimate.lacking, estimate.is_global) == (lacking, is_global)


def test_a_state_that_is_not_a_number_is_no_state():
    telemetry = told(attitude(20), position(20), attitude(40), position(40, (math.nan, 0, 0)))
    assert telemetry.state_time_s == 0.02


def test_a_text_split_at_50_characters_is_joined_and_cannot_steer_a_terminal():
    first = mavlink.MAVLink_statustext_message(4, b"x" * 50, 7, 0)
    second = mavlink.MAVLink_statustext_message(4, b"y\x1b[2J", 7, 1)
    assert list(told(first, second).texts) == ["x" * 50 + "y [2J"]


@pytest.mark.skipif(436 not in development.mavlink_map, reason="this pymavlink has no CURRENT_MODE")
def test_px4s_mode_is_known_before_its_next_heartbeat():
    chosen = told(development.MAVLink_current_mode_message(0, 0x30000, 0x30000)).statuses[-1]
    forced = told(development.MAVLink_current_mode_message(0, 0x3040000, 0x60000)).statuses[-1]
    assert (chosen.mode, chosen.failsafe) == (0x30000, False)
    assert (forced.mode, forced.failsafe) == (0x3040000, True)


def odometry(position_variances, speed_variances):
    def triangle(x, y, z):
        return [x, *[math.nan] * 5, y, *[math.nan] * 4, z, *[math.nan] * 9]

    covariances = triangle(*position_variances), triangle(*speed_variances)
    return mavlink.MAVLink_odometry_message(0, 1, 1, 0, 0, 0, [1, 0, 0, 0], *[0] * 6, *covariances)


def receiver(fix=3, h_acc=1414, vel_acc=250):
    return mavlink.MAVLink_gps_raw_int_message(0, fix, *[0] * 9, h_acc, 3000, vel_acc)


@pytest.mark.parametrize(
    ("messages", "figures"),
    [
        ([odometry((0.04, 0.09, 0.25), (0.01, 0.01, 0.04)), receiver()], (0.3, 0.5, 0.1, 0.2)),
        ([odometry((0.04, 0.04, 0.25), [math.nan] * 3)], (0.2, 0.5, None, None)),
        ([odometry([math.nan] * 3, [math.nan] * 3), receiver()], (1.0, None, 0.25, 0.25)),
        ([receiver(vel_acc=0)], (1.0, None, None, None)),
    ],
)
def test_the_accuracy_is_the_estimators_or_else_the_receivers(messages, figures):
    assert vars(told(*messages).accuracy) == pytest.approx(vars(Accuracy(*figures)), abs=1e-3)


@pytest.mark.parametrize("message", [receiver(fix=1), receiver(h_acc=0)])
def test_a_receiver_with_no_fix_or_no_figure_gives_no_accuracy(message):
    assert told(receiver(), message).accuracy is None


@pytest.mark.parametrize(
    ("angles", "north_m_s2", "wind"),
    [
        ((0.0, -0.1, 0.0), 0.0, (-0.98428, 0.0)),  # still, and leaning north: 9.81 tan 0.1
        ((0.1, 0.0, math.pi / 2), 0.0, (0.98428, 0.0)),  # facing east, the right is south
        ((0.0, -0.01, 0.0), 0.0981, (0.0, 0.0)),  # a lean that accelerates it is no wind
    ],
)
def test_the_steady_wind_is_what_the_lean_does_not_explain(angles, north_m_s2, wind):
    messages = []
    for time_ms in range(0, 4000, 20):
        messages.append(position(time_ms, velocity=(north_m_s2 * time_ms / 1e3, 0, 0)))
        messages.append(attitude(time_ms, angles))
    assert steady_wind(told(*messages))[:2] == pytest.approx(wind, abs=1e-4)
