"""`version_1/` is a flight of the simulator as the first release logged it. Never rewrite it."""

from pathlib import Path

import pytest

from hil.report import write_report
from onboard.flight_log import load_flight

FOLDER = Path(__file__).parent / "version_1"


def test_a_version_1_flight_still_loads():
    flight = load_flight(FOLDER)
    assert (flight.steps, flight.damaged_bytes, flight.telemetry.damaged_bytes) == (2, 0, 0)
    assert flight.plan.mission == "planar-quadrotor"
    # Full thrust on both motors for the first half second: (4 N / 0.15 kg − g) t² / 2.
    assert flight.inputs[0] == pytest.approx([2, 2])
    assert flight.states[1, 2] == pytest.approx((4 / 0.15 - 9.81) * 0.5**2 / 2, abs=0.005)
    assert flight.disturbances[:, 0] == pytest.approx([0.001, 0.001], rel=1e-3)


def test_a_version_1_flight_still_gives_its_report(tmp_path):
    report = write_report(FOLDER, tmp_path / "report.html")
    assert report.verdict.startswith("The guarantee held: the vehicle reached 8.37 m")
