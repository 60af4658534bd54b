"""The guard, against a vehicle that says what the simulator's never does."""

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from firmware_bridge.autopilots.px4 import Px4
from firmware_bridge.setpoints import AttitudeSetpoint
from onboard.flight import FlightOptions
from onboard.flight.guard import Guard
from onboard.flight.outcome import Aborted, TakenOver
from tests.firmware_bridge.scripted_vehicle import attitude, heartbeat, position, scripted

HOLD, POSITION, OFFBOARD = 0x3040000, 0x30000, 0x60000


def beat(mode, armed=True, state=4):
    return heartbeat(12, mode=mode, armed=armed, state=state)


def guarded(at_two_seconds, *modes):
    """What ends a flight in `modes` within five seconds, if anything does, and when."""
    pending = [at_two_seconds]

    def script(vehicle, message):
        time_ms = round(vehicle.time_s * 1e3)
        vehicle.mode, vehicle.armed = modes[0], True
        vehicle.say(position(time_ms))
        vehicle.say(attitude(time_ms))
        if getattr(vehicle, "estimates", True):
            vehicle.say(mavlink.MAVLink_estimator_status_message(time_ms, 831, *[0] * 8))
        if pending and vehicle.time_s >= 2:
            pending.pop()(vehicle)

    with scripted(script, 12) as (vehicle, connection):
        connection.stream(lambda: AttitudeSetpoint(0.0, (1.0, 0.0, 0.0, 0.0), 0.4))
        connection.pause(0.5)
        guard = Guard(connection, Px4(), FlightOptions(), lambda: None)
        guard.engage(*modes)
        guard.require_armed()
        connection.watch = guard.check
        try:
            connection.pause(4.5)
        except Aborted as error:
            return error, vehicle.time_s
    return None, vehicle.time_s


def test_a_link_that_only_brings_telemetry_is_a_lost_link():
    error, time_s = guarded(lambda vehicle: setattr(vehicle, "deaf", True), OFFBOARD)
    assert "lost link: the vehicle has not heard us" in str(error)
    assert time_s == pytest.approx(3.4, abs=0.15)


def test_an_estimator_that_falls_silent_no_longer_vouches_for_the_state():
    error, time_s = guarded(lambda vehicle: setattr(vehicle, "estimates", False), OFFBOARD)
    assert "its estimator has not reported" in str(error)
    assert time_s == pytest.approx(4.0, abs=0.1)


@pytest.mark.parametrize(
    ("happening", "modes", "words"),
    [
        (lambda v: (v.say(beat(POSITION)), v.beat()), [OFFBOARD], "to Position"),
        (lambda v: v.say_in_reverse(beat(POSITION), beat(OFFBOARD)), [OFFBOARD], "to Position"),
        (lambda v: (v.say(beat(OFFBOARD)), v.beat()), [HOLD, OFFBOARD], "to Hold"),
        (lambda v: v.say(beat(HOLD, state=5)), [HOLD], "to Hold: a failsafe"),
        (lambda v: v.say(beat(HOLD, state=5)), [OFFBOARD], "to Hold: a failsafe"),
    ],
    ids=["brief", "overtaken", "back to the hold", "failsafe in Hold", "failsafe to Hold"],
)
def test_these_are_takeovers_too(happening, modes, words):
    error, time_s = guarded(happening, *modes)
    assert isinstance(error, TakenOver) and words in str(error)
    assert time_s < 2.1


def test_a_heartbeat_that_was_overtaken_does_not_disarm_the_vehicle():
    def overtake(vehicle):
        vehicle.say_in_reverse(beat(OFFBOARD, armed=False), beat(OFFBOARD))

    assert guarded(overtake, OFFBOARD)[0] is None
