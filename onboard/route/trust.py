"""Whether the autopilot's position is as good as a route's plan needs. Its whole error counts."""

import math

from firmware_bridge import parameters
from firmware_bridge.autopilots.autopilot import Autopilot
from firmware_bridge.connection import Connection
from onboard.flight.accuracy import NO_FIGURES
from onboard.flight.doubts import METRES_PER_RATIO_GPS, METRES_PER_RATIO_LOCAL, SMOOTHED_S
from uaro.rounding import told_apart
from uaro.route.tube import Tube

BAROMETER_M = 0.5  # by which its height may drift, with the weather and the propellers' wash


class Trust:
    """`uncovered` is the first reason to doubt that the plan's sets cover the estimate's error."""

    def __init__(self, connection: Connection, autopilot: Autopilot, tube: Tube) -> None:
        self.uncovered: str | None = None
        self._connection, self._telemetry, self._autopilot = (
            connection,
            connection.telemetry,
            autopilot,
        )
        self._tube, self._ratio = tube, 0.0

    def check_height_source(self) -> None:
        autopilot, error_m = self._autopilot, self._tube.vertical.axis.error_m
        if error_m >= BAROMETER_M or not autopilot.stock:
            return
        found: tuple[parameters.Parameter, float] | None
        found = autopilot.height_is_barometric.read(self._connection, autopilot.integers_as_bytes)
        if found and found[1]:
            self.uncovered = (
                f"{found[0].name} takes the height from the barometer, which drifts by more than "
                f"the plan's {error_m:.2g} m"
            )

    def fault(self) -> str | None:
        """Why the true place may be further from the estimate than the plan allows. It is called
        once in each step."""
        telemetry, axis = self._telemetry, self._tube.level.axis
        estimate, outdoors = telemetry.estimate, self._autopilot.is_outdoors(telemetry)
        if estimate and estimate.trouble:
            return f"the estimator {estimate.trouble}"
        # An estimator's own figure has a floor, which a receiver with corrections is far below.
        figures = telemetry.receiver_accuracy if outdoors else telemetry.accuracy
        if figures is None:
            self.uncovered = self.uncovered or (NO_FIGURES if self._autopilot.stock else None)
        elif figures.level_m > axis.error_m:
            reported, allowed = told_apart(figures.level_m, axis.error_m, 2)
            cause = (
                f"the {'GPS' if outdoors else 'estimator'} reports an error of "
                f"{reported} m, and the plan allows {allowed} m"
            )
            if outdoors:
                return f'{cause}. Wait for a better fix, or plan with position = "gps"'
            self.uncovered = self.uncovered or cause
        ratio = estimate.position_ratio if estimate else 0.0
        self._ratio += (ratio - self._ratio) * -math.expm1(-axis.step_s / SMOOTHED_S)
        apart_m = self._ratio * (METRES_PER_RATIO_GPS if outdoors else METRES_PER_RATIO_LOCAL)
        # The estimate and its source may each be off by the plan's error, to opposite sides.
        if apart_m > 2 * axis.error_m:
            apart, _ = told_apart(apart_m, 2 * axis.error_m, 2)
            return (
                f"the estimate was at least {apart} m from its source of position, and the "
                f"plan allows each an error of {axis.error_m:.4g} m"
            )
        return None
