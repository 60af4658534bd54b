import pytest

from firmware_bridge.autopilots.generic import Generic
from firmware_bridge.setpoints import AttitudeSetpoint
from onboard.flight import FlightOptions
from onboard.flight.guard import Guard
from onboard.flight.outcome import Aborted
from tests.firmware_bridge.scripted_vehicle import attitude, position, scripted


def test_a_link_that_only_brings_telemetry_is_a_lost_link():
    def deaf_after_two_seconds(vehicle, message):
        time_ms = round(vehicle.time_s * 1e3)
        vehicle.say(position(time_ms))
        vehicle.say(attitude(time_ms))
        vehicle.deaf = vehicle.time_s >= 2

    with scripted(deaf_after_two_seconds) as (vehicle, connection):
        connection.stream(lambda: AttitudeSetpoint(0.0, (1.0, 0.0, 0.0, 0.0), 0.4))
        connection.pause(0.5)
        guard = Guard(connection, Generic(), FlightOptions(), lambda: None)
        guard.engage(0)
        connection.watch = guard.check
        with pytest.raises(Aborted, match="lost link: the vehicle has not heard us"):
            connection.pause(10)
    assert vehicle.time_s == pytest.approx(3.4, abs=0.15)
