"""Commands, modes and parameters, as literal values on the wire."""

import math
import struct

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from firmware_bridge import commands, modes, parameters, streams
from firmware_bridge.autopilots.ardupilot import ArduPilot
from firmware_bridge.autopilots.px4 import Px4
from firmware_bridge.commands import Command, Rejected
from firmware_bridge.frames import Attitude
from firmware_bridge.hand_back import hand_back
from firmware_bridge.setpoints import AttitudeSetpoint, MotorSetpoint
from tests.firmware_bridge.scripted_vehicle import ack, scripted

ARM = Command("arm", 400, [1])


def answering(answer):
    """A script that gives each COMMAND_LONG to `answer`."""
    return lambda vehicle, message: (
        answer(vehicle, message) if message.get_type() == "COMMAND_LONG" else None
    )


def words(message):
    values = (getattr(message, f"param{n}") for n in range(1, 8))
    return [message.command, *("nan" if math.isnan(value) else value for value in values)]


def test_a_lost_command_is_repeated_and_counted():
    script = answering(lambda vehicle, m: m.confirmation == 2 and vehicle.say(ack(400)))
    with scripted(script) as (vehicle, connection):
        commands.demand(connection, ARM)
    assert [message.confirmation for message in vehicle.sent("COMMAND_LONG")] == [0, 1, 2]
    assert (vehicle.received[-1].get_srcSystem(), vehicle.received[-1].get_srcComponent()) == (
        1,
        191,
    )


def test_a_refusal_is_not_hidden_by_acknowledgements_that_are_not_ours():
    def answer(vehicle, message):
        vehicle.say(ack(400, 4))
        vehicle.say(ack(400, 0, system=255, component=190))
        vehicle.say(ack(511, 0))
        vehicle.say(ack(400, 0), system=2)
        vehicle.say(ack(400, 0), component=100)
        vehicle.say(mavlink.MAVLink_statustext_message(2, b"Arm: Need Position Estimate"))

    refusal = r"refused to arm \(failed\). It said: Arm: Need Position Estimate."
    with scripted(answering(answer)) as (_, connection), pytest.raises(Rejected, match=refusal):
        commands.demand(connection, ARM)


def test_a_temporary_rejection_is_tried_again():
    script = answering(lambda vehicle, m: vehicle.say(ack(400, 0 if m.confirmation else 1)))
    with scripted(script) as (vehicle, connection):
        commands.demand(connection, ARM)
    assert len(vehicle.sent("COMMAND_LONG")) == 2


def test_silence_is_not_acceptance():
    with scripted() as (_, connection), pytest.raises(Rejected, match="did not answer"):
        commands.demand(connection, ARM)


def test_an_accepted_mode_counts_only_once_a_heartbeat_shows_it():
    script = answering(lambda vehicle, message: vehicle.say(ack(message.command)))
    with scripted(script, 12) as (_, connection), pytest.raises(Rejected, match="but stayed in"):
        modes.enter(connection, Px4(), Px4.control_mode)


@pytest.mark.parametrize(
    ("autopilot", "control", "hold", "expected"),
    [
        (
            ArduPilot(),
            4,
            17,
            [
                [176, 1, 4, 0, 0, 0, 0, 0],
                [400, 1, 0, 0, 0, 0, 0, 0],
                [22, 0, 0, 0, 0, 0, 0, 10],
                [176, 1, 17, 0, 0, 0, 0, 0],
                [21, 0, 0, 0, 0, 0, 0, 0],
            ],
        ),
        (
            Px4(),
            0x60000,
            0x3040000,
            [
                [22, "nan", 0, 0, "nan", "nan", "nan", 498],
                [400, 1, 0, 0, 0, 0, 0, 0],
                [176, 1, 6, 0, 0, 0, 0, 0],
                [176, 1, 4, 3, 0, 0, 0, 0],
                [21, 0, 0, 0, "nan", "nan", "nan", "nan"],
            ],
        ),
    ],
)
def test_a_flights_commands_are_those_measured_on_the_firmware(autopilot, control, hold, expected):
    def answer(vehicle, message):
        if message.command == 176:
            vehicle.mode = hold if message.param2 == 17 or message.param3 == 3 else control
        vehicle.armed |= message.command == 400
        vehicle.say(ack(message.command))

    with scripted(answering(answer)) as (vehicle, connection):
        connection.telemetry.altitude_m = 488.0
        autopilot.take_off(connection, 10.0)
        modes.enter(connection, autopilot, autopilot.control_mode)
        assert hand_back(connection, autopilot, (control,), (hold,)).hold == hold
        autopilot.land(connection)
    assert [words(message) for message in vehicle.sent("COMMAND_LONG")] == expected


def test_a_hand_back_into_silence_stops_asking_and_asks_again_when_the_link_returns():
    def script(vehicle, message):
        vehicle.silent = 0.1 < vehicle.time_s < 3.5
        if message.get_type() == "COMMAND_LONG" and not vehicle.silent:
            vehicle.mode = 17
            vehicle.beat()
        vehicle.mode = vehicle.mode or 4

    with scripted(script) as (vehicle, connection):
        connection.pause(0.5)
        assert hand_back(connection, ArduPilot(), (0, 4), (17,)).hold == 17
    assert len(vehicle.sent("COMMAND_LONG", command=176)) == 5


def test_a_pilot_who_was_quicker_is_not_overruled_and_is_no_confirmation():
    def answer(vehicle, message):
        vehicle.mode = 5
        vehicle.beat()

    with scripted(answering(answer)) as (vehicle, connection):
        result = hand_back(connection, ArduPilot(), (0, 4), (17,))
    assert (result.hold, result.taken.mode) == (None, 5)
    assert len(vehicle.sent("COMMAND_LONG")) == 1


@pytest.mark.parametrize(("as_bytes", "on_wire"), [(True, "05000000"), (False, "0000a040")])
def test_an_integer_parameter_is_sent_in_the_autopilots_encoding(as_bytes, on_wire):
    def script(vehicle, m):
        if m.get_type() == "PARAM_SET":
            vehicle.say(mavlink.MAVLink_param_value_message(b"OTHER", 0.0, 6, 2, 0))
            vehicle.say(mavlink.MAVLink_param_value_message(b"NAME", m.param_value, 6, 2, 1))

    with scripted(script) as (vehicle, connection):
        parameters.write(connection, parameters.Parameter("NAME", 5, 6), as_bytes)
    (message,) = vehicle.sent("PARAM_SET")
    assert (struct.pack("<f", message.param_value).hex(), message.param_type) == (on_wire, 6)


def test_a_parameter_that_keeps_its_old_value_is_reported():
    def script(vehicle, message):
        vehicle.say(mavlink.MAVLink_param_value_message(b"NAME", 0.0, 6, 2, 1))

    with scripted(script) as (_, connection):
        assert parameters.read(connection, "UNKNOWN", False) is None
        with pytest.raises(Rejected, match="did not store NAME = 8"):
            parameters.write(connection, parameters.Parameter("NAME", 8, 6), False)


def test_firmware_without_message_intervals_is_asked_for_stream_groups():
    with scripted(answering(lambda vehicle, m: vehicle.say(ack(511, 3)))) as (vehicle, connection):
        streams.request(connection, streams.STATE_RATES_HZ)
        connection.pause(0.1)
    assert words(vehicle.sent("COMMAND_LONG")[0])[:3] == [511, 32, 20000]
    groups = [(m.req_stream_id, m.req_message_rate) for m in vehicle.sent("REQUEST_DATA_STREAM")]
    assert groups == [(6, 50), (10, 50)]


def test_a_stream_that_never_came_is_asked_for_again_but_not_for_ever():
    with scripted() as (vehicle, connection):
        connection.tend = streams.Keeper(connection, {streams.FENCE_STATUS: 2.0}).tend
        connection.pause(10)
    assert [words(message)[:3] for message in vehicle.sent("COMMAND_LONG")] == [
        [511, 162, 500_000]
    ] * 5


def test_setpoints_stream_at_50_hz_while_a_command_is_awaited():
    with scripted() as (vehicle, connection):
        connection.stream(lambda: AttitudeSetpoint(1.5, (1.0, 0.0, 0.0, 0.0), 1.25))
        assert commands.ask(connection, ARM, attempts=5) is None  # a second
        connection.stream(lambda: MotorSetpoint(1.5, (2.0, -0.5)))
        connection.stream(None)
        connection.pause(0.1)
    attitudes = vehicle.sent("SET_ATTITUDE_TARGET", type_mask=7, thrust=1.0, time_boot_ms=1500)
    assert len(attitudes) == pytest.approx(3 + 50, abs=1)  # The first goes three times.
    motors, _, _ = vehicle.sent("SET_ACTUATOR_CONTROL_TARGET", time_usec=1_500_000, group_mlx=0)
    assert motors.controls == [2.0, -0.5, 0, 0, 0, 0, 0, 0]


def test_only_ardupilot_is_sent_the_upright_share_of_the_thrust():
    tilted = Attitude(0.0, 0.0, -0.35, 0.0, (0.0, 0.0, 0.0))
    assert ArduPilot().throttle(13.0, 0.364, tilted) == pytest.approx(0.45312, abs=1e-5)
    assert Px4().throttle(13.0, 0.49, tilted) == pytest.approx(0.64934, abs=1e-5)
