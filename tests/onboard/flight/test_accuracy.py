import pytest

import uaro
from firmware_bridge.estimate import Accuracy
from onboard.flight.accuracy import NO_FIGURES, NO_ROOM, ErrorRoom, uncovered

VEHICLE = uaro.Vehicle(
    [uaro.Signal("right", scale=-100), "height", "climb_rate", "roll"], ["roll"], [50, 1, 1, 1]
)
ROOM = ErrorRoom(noise=[15, 0.2, 0.1, 0], bias=[10, 0.1, 0.25, 0])
GOOD = Accuracy(0.24, 0.29, 5.0, 0.11)  # The plan has no level speed.


def test_noise_and_bias_together_cover_the_figures():
    assert uncovered(VEHICLE, ROOM, [GOOD, Accuracy(0.2, None, None, None)]) is None


@pytest.mark.parametrize(
    ("worse", "clause"),
    [
        (
            Accuracy(0.26, 0, 0, 0),
            "right may be off by 0.26 m, and the plan's noise and bias cover 0.25 m",
        ),
        (Accuracy(0.2502, 0, 0, 0), "right may be off by 0.2502 m"),
        (Accuracy(0.26, 0.6, 0, 0), "height may be off by 0.6 m"),
        (Accuracy(0, 0, 0, 0.12), "climb_rate may be off by 0.36 m/s"),
    ],
)
def test_one_worse_report_is_enough_and_the_worst_state_is_named(worse, clause):
    assert clause in uncovered(VEHICLE, ROOM, [GOOD, worse, GOOD])


def test_a_positions_bias_covers_no_more_drift_than_its_noise():
    room = ErrorRoom(noise=[5, 1, 1, 0], bias=[100, 1, 1, 0])
    assert uncovered(VEHICLE, room, [GOOD]).endswith("cover 0.1 m")


@pytest.mark.parametrize("reports", [[], [None], [GOOD, None]])
def test_an_accuracy_that_is_not_reported_is_not_covered(reports):
    assert uncovered(VEHICLE, ROOM, reports) == NO_FIGURES


def test_a_plan_without_noise_and_bias_covers_nothing():
    assert uncovered(VEHICLE, None, [Accuracy(0, 0, 0, 0)]) == NO_ROOM
    assert uncovered(VEHICLE, None, [Accuracy(0.7, 0, 0, 0)]).endswith("its tolerance is 0.5 m")
