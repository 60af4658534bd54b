"""A manoeuvre's part in a flight: its checks, its start from a hover, and its verdict."""

import dataclasses
from typing import Any

import numpy as np

from firmware_bridge.frames import Vector
from onboard.flight import accuracy, doubts, lean, preflight
from onboard.flight.geofence import Geofence, check_ground_clearance
from onboard.flight.manoeuvre import Manoeuvre
from onboard.flight.outcome import Flight
from onboard.flight.sortie import FIGURES_S, Sortie
from onboard.flight.start import StartFinder
from onboard.flight.verdict import caveats, proof_sentence, stop_clause
from onboard.flight.wind import STILL, Wind, check_wind


class ManoeuvreSortie(Sortie):
    NAME = "manoeuvre"
    manoeuvre: Manoeuvre

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        connection, model, controller = self._connection, self._plan.model, self._controller
        self.manoeuvre = Manoeuvre(
            *(connection, model, controller, self._journal.recorder, self._timing),
            scheduled=not self._autopilot.stock,
        )
        self._span: doubts.Span | None = None
        self._doubted: str | None = None  # of the hover
        self._starts = StartFinder(connection, self._autopilot, model, controller, self._timing)

    def fly(self) -> None:
        preflight.check_inputs(self._plan.model, self._autopilot)
        fence = Geofence.around(self._plan, self._options)
        self._journal.recorder.note("geofence", fence)
        steering = self._prepare()
        self._guard.enclose(fence)
        self._warn_of_doubts()
        self._journal.phase("waiting to be inside the plan's start")
        # Our own hold is no steadier than the autopilot's, so a good start is not worth waiting in.
        start = self._starts.wait(steering.wind, choosy=not self._autopilot.needs_stream_first)
        self._journal.recorder.note("hover_thrust", steering.hover_throttle)
        self._journal.recorder.note("heading_rad", start.estimator.plane.heading_rad)
        self._journal.recorder.note("start_time_s", start.time_s)
        self.evidence = self._telemetry.keep_evidence()
        self._heading_rad = start.estimator.plane.heading_rad
        self._span = self._span_at(start.time_s, start.estimator.plane.heading_rad)
        self._journal.phase("the manoeuvre starts")
        self._connection.mark_manoeuvre(start.time_s, self._plan.model.horizon)
        with self._journal.measuring_rate():
            self.manoeuvre.fly(start, steering, self._journal.progress)

    def uncovered(self) -> str | None:
        """Why the plan does not cover the estimate's error: in the manoeuvre, or else now."""
        plan, evidence = self._plan, self.evidence
        reports = self.manoeuvre.accuracies or [self._telemetry.accuracy]
        resets_m, doubt = None, self._doubted
        if evidence is not None and self._span is not None:
            span = self._span
            if self.manoeuvre.measured:
                span = dataclasses.replace(span, end_s=self.manoeuvre.end_s)
            resets_m = doubts.resets_m(plan, evidence, span)
            doubt = doubt or doubts.doubt(plan, evidence, span)
        return accuracy.uncovered(
            self._vehicle, accuracy.error_room(plan), reports, resets_m, doubt
        )

    def _span_at(self, time_s: float, heading_rad: float) -> doubts.Span:
        on_gps = self._autopilot.is_outdoors(self._telemetry)
        return doubts.Span(time_s, time_s, heading_rad, self._autopilot.stock, on_gps)

    def _warn_of_doubts(self) -> None:
        """From the hover so far. It takes milliseconds, so it comes before a start is chosen."""
        telemetry = self._telemetry
        span = self._span_at(telemetry.state_time_s, telemetry.attitudes[-1].yaw)
        if doubt := doubts.doubt(self._plan, telemetry.evidence, span):
            self._doubted = doubt
            self._connection.link.warn(f"{doubt}. The true path may break a limit unseen.")

    def _check_estimate(self) -> None:
        if accuracy.error_room(self._plan) is not None:
            self._connection.wait_until(lambda: self._telemetry.accuracy, FIGURES_S)
        if accuracy.is_warning(cause := self.uncovered()):
            self._connection.link.warn(f"{cause}. The true path may break a limit unseen.")

    def _greatest_thrust(self, wind: Wind) -> float:
        cancelled = wind.held(self._vehicle) if self._vehicle.wind_allowance is None else wind
        corners = lean.extreme_thrusts(self._plan.model)
        return max(cancelled.cancelled(corner).specific for corner in corners)

    def _greatest_lean_rad(self) -> float:
        return lean.greatest_lean_rad(self._plan.model)

    def _take_off_m(self) -> float:
        check_ground_clearance(self._plan, self._options.take_off_m)
        return self._options.take_off_m

    def _check_hover(self, reached_m: float | None) -> None:
        if reached_m is not None:
            check_ground_clearance(self._plan, self._options.take_off_m, reached_m)

    def _check_wind(self, wind: Wind) -> None:
        check_wind(wind, self._controller)

    def _await_start(self, wind: Vector = STILL, ahead_s: float = 0.0) -> None:
        self._starts.wait(wind, ahead_s)

    def judged(self, flight: Flight) -> tuple[Flight, dict[str, object]]:
        flight, audited = self._audited(flight)
        return self._qualified(flight), audited

    def _audited(self, flight: Flight) -> tuple[Flight, dict[str, object]]:
        manoeuvre, controller = self.manoeuvre, self._controller
        flight = dataclasses.replace(
            flight,
            steps=tuple(manoeuvre.steps),
            missed_deadlines=manoeuvre.missed_deadlines,
            height_m=manoeuvre.final_height_m,
            void=manoeuvre.void,
        )
        if not manoeuvre.complete:
            return flight, {}
        audit = controller.audit(np.array(manoeuvre.evidence), np.array(manoeuvre.inputs))
        void = manoeuvre.void or (audit.void and manoeuvre.outages.blamed(audit.void))
        flight = dataclasses.replace(
            flight,
            cost=audit.cost,
            worst_violation=audit.worst_violation,
            void=void,
            guarantee_held=bool(audit.held) and not void and flight.outcome == "completed",
        )
        return flight, {"disturbances": audit.disturbances, "residuals": audit.residuals}

    def _qualified(self, flight: Flight) -> Flight:
        """Add what the verdict leaves open."""
        vehicle, wind, sideways_m = (
            self._plan.model.vehicle,
            self.wind,
            self.manoeuvre.largest_sideways_m,
        )
        assert vehicle is not None
        uncovered = self.uncovered()
        self._journal.recorder.note("estimate_uncovered", uncovered)
        proved_steps = self.manoeuvre.proved_steps
        stop = stopped = None
        if flight.outcome == "completed":
            stop = self.stop()
            stopped = stop_clause(self._plan.model, self.manoeuvre.measured[-1], stop)
        sentences = caveats(vehicle, sideways_m, wind, uncovered, stopped)
        sentences.append(proof_sentence(flight.plan_proved, proved_steps, len(flight.steps)))
        return dataclasses.replace(
            flight,
            proved_steps=proved_steps,
            largest_sideways_m=sideways_m,
            largest_after_end_m=stop.largest_m if stop else None,
            steady_wind=None if wind is None else (wind.forward, wind.right),
            estimate_covered=uncovered is None,
            caveats=tuple(sentences) if flight.steps else (),
        )
