"""Someone else's client takes the `px4` profile for a vehicle."""

import math
import time

import pytest
from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins.action import Action, ActionError
from mavsdk.plugins.telemetry import FlightMode, Telemetry

from hil.simulator import running

PATIENCE_S = 60


def eventually(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.1)


def accepted(command):
    # On a loaded machine MAVSDK may give up on an acknowledgement that is merely late.
    try:
        command()
    except ActionError:
        return False
    return True


def test_mavsdk_connects_arms_takes_off_and_reads_telemetry():
    words = ["corridor-climb", "--autopilot", "px4", "--heading", 40]
    configuration = Configuration.create_with_component_type(ComponentType.GROUND_STATION)
    with running(*words, listen="udpin:127.0.0.1:0") as simulator, Mavsdk(configuration) as sdk:
        sdk.add_any_connection(simulator.url.replace("udpout:", "udpout://"))
        system = sdk.first_autopilot(PATIENCE_S)
        action, telemetry = Action(system), Telemetry(system)
        eventually(lambda: telemetry.health().is_armable)
        assert not telemetry.armed()
        eventually(lambda: accepted(action.arm))
        eventually(telemetry.armed)
        eventually(lambda: accepted(action.takeoff))
        eventually(lambda: telemetry.position().relative_altitude_m > 2.3)
        eventually(lambda: telemetry.flight_mode() == FlightMode.HOLD)
        position = telemetry.position()
        assert position.absolute_altitude_m == pytest.approx(490.5, abs=0.3)
        assert position.latitude_deg == pytest.approx(47.397742)
        assert math.isclose(telemetry.attitude_euler().yaw_deg, 40, abs_tol=0.01)
    assert any(record["kind"] == "mode" and record["armed"] for record in simulator.truth())
