"""A route's part in a flight: its checks, the way to its start, and its verdict."""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from firmware_bridge import streams
from firmware_bridge.connection import REQUEST_MESSAGE
from firmware_bridge.frames import Vector
from firmware_bridge.transports import LinkLost
from onboard.flight.geofence import REACH_FACTOR, ROOM_M, Geofence
from onboard.flight.options import LEAST_TAKE_OFF_M
from onboard.flight.outcome import Aborted, Flight, Refused, TakenOver
from onboard.flight.readiness import READY_S
from onboard.flight.sortie import FIGURES_S, Sortie
from onboard.flight.wind import STILL, Wind
from onboard.route import words
from onboard.route.account import Achieved
from onboard.route.actions import ANSWER_S, Actions
from onboard.route.anchor import FIX_RATE_HZ, Anchor
from onboard.route.approach import NEAR_M, Heading, approach, check_way
from onboard.route.passage import Crew, MovingFence, Passage
from onboard.route.trust import Trust
from uaro.arrays import Array
from uaro.rounding import told_apart

ASK_EVERY_S = 0.5


class RouteSortie(Sortie):
    NAME = "route"
    manoeuvre: Passage

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        plan, autopilot = self._plan, self._autopilot
        assert plan.route is not None
        self.manoeuvre = Passage(
            *(self._connection, plan.model, self._controller, self._journal.recorder, self._timing),
            scheduled=not autopilot.stock,
        )
        self.manoeuvre.prepare()
        self._tube = tube = plan.route
        self._globe = tube.course.home if autopilot.stock and not self._options.at_home else None
        self._trust = Trust(self._connection, autopilot, tube)
        self._actions = Actions(
            self._connection, tube, lambda text: self._journal.event("item", text)
        )
        if autopilot.stock:
            self._readiness.rates_hz[streams.GPS_RAW_INT] = 1.0
        if self._globe:
            self._readiness.rates_hz[streams.GLOBAL_POSITION_INT] = FIX_RATE_HZ

    def fly(self) -> None:
        connection, journal, limits_m = self._connection, self._journal, self._fence_m()
        journal.recorder.note("geofence", Geofence(*limits_m))
        steering = self._prepare()
        steering.most_thrust = self._tube.limits.most_thrust
        if self._autopilot.stock:
            steering.hold_here()
            connection.stream(steering.setpoint)
        anchor, rate_rad_s = self._anchor(), self._plan.parameters["yaw_rate"]
        heading = Heading(self._tube, self._telemetry.attitudes[-1].yaw, rate_rad_s)
        self._guard.enclose(Geofence(*[NEAR_M + limit_m for limit_m in limits_m]))
        if self._autopilot.stock:
            self._check_way(anchor.state()[:3])
            journal.phase("flying to the route's start")
            parts = connection, self._timing, anchor, steering, heading, self.manoeuvre.controller
            start_s, state = approach(*parts)
            journal.recorder.note("told_wind", self.manoeuvre.controller.wind[:2])
        else:
            self._await_start()
            lead_s = self._timing.lead_s(connection.clock.latency_s)
            start_s, state = (
                self._timing.next_sample_s(connection.now_s() + lead_s + 1e-4),
                anchor.state(),
            )
            connection.pause(start_s - lead_s - connection.now_s())
        self._guard.enclose(MovingFence(self.manoeuvre, anchor, limits_m))
        journal.recorder.note("hover_thrust", steering.hover_throttle)
        journal.recorder.note("start_time_s", start_s)
        journal.phase("the route starts")
        connection.mark_manoeuvre(start_s, self._tube.steps)
        crew = Crew(anchor, steering, heading, self._actions, self._trust)
        with journal.measuring_rate():
            self.manoeuvre.fly(start_s, state, crew, journal.progress)
        self.evidence = self._telemetry.keep_evidence()
        self._await_answers()

    def _await_answers(self) -> None:
        """To the last commands. A fault only cuts this short: the hand-back meets it too."""
        with contextlib.suppress(LinkLost):
            try:
                self._connection.wait_until(lambda: self._actions.is_done, ANSWER_S + ASK_EVERY_S)
            except TakenOver:
                raise
            except Aborted:
                return

    def _fence_m(self) -> tuple[float, float, float]:
        """Its radius about the planned place, and how far it reaches above and below."""
        options, promise = self._options, self._tube.promise
        limits_m = []
        for flag, given_m, reach_m in (
            ("--fence-radius", options.fence_radius_m, promise.corridor_m),
            ("--fence-above", options.fence_above_m, promise.height_corridor_m),
            ("--fence-below", options.fence_below_m, promise.height_corridor_m),
        ):
            if given_m is not None and given_m < reach_m:
                reach, _ = told_apart(reach_m, given_m, 2)
                raise Refused(
                    f"the vehicle may stray {reach} m from its planned place, beyond {flag} "
                    f"{given_m:g}. Widen the fence, or plan a narrower corridor."
                )
            limits_m.append(given_m or REACH_FACTOR * reach_m + ROOM_M)
        return limits_m[0], limits_m[1], limits_m[2]

    def _anchor(self) -> Anchor:
        """Both autopilots move their home when they arm, so it is asked for anew."""
        connection, telemetry, autopilot = self._connection, self._telemetry, self._autopilot
        if outdoors := autopilot.stock and autopilot.is_outdoors(telemetry):
            homes = telemetry.counts[streams.HOME_POSITION]

            def lacking() -> str | None:
                connection.command(REQUEST_MESSAGE, [streams.HOME_POSITION])
                if not connection.wait_until(
                    lambda: telemetry.counts[streams.HOME_POSITION] > homes, ASK_EVERY_S
                ):
                    return "it has no home"
                return None if telemetry.fix or not self._globe else "it has no place on the globe"

            self._readiness.wait_at_most(lacking, READY_S)
        elif self._globe:
            raise Refused(
                "the route is on the globe, and the vehicle has no global position. Fly it "
                "outdoors, or rehearse about the local origin with --at-home."
            )
        anchor = Anchor(telemetry, self._globe, outdoors=outdoors, stock=autopilot.stock)

        def has_followed() -> bool:
            anchor.follow()
            return not anchor.is_stale

        if not connection.wait_until(has_followed, FIGURES_S):
            raise Refused("the vehicle does not send its place on the globe. Check the link.")
        return anchor

    def _check_way(self, *corners: Array) -> None:
        check_way(self._tube, self._plan.parameters["clearance"], *corners)

    def _greatest_lean_rad(self) -> float:
        return self._tube.promise.lean_rad

    def _greatest_thrust(self, wind: Wind) -> float:
        return self._tube.promise.most_thrust

    def _check_estimate(self) -> None:
        telemetry = self._telemetry
        if self._autopilot.stock:
            self._connection.wait_until(lambda: telemetry.receiver_accuracy, FIGURES_S)
        self._trust.check_height_source()
        if fault := self._trust.fault():
            raise Refused(f"{fault}.")
        if doubt := self._trust.uncovered:
            self._connection.link.warn(f"{doubt}. The true path may leave the corridor unseen.")

    def _take_off_m(self) -> float:
        ground, start = self._anchor().state()[:3], self._tube.places[0]
        height_m, stray_m = float(start[2] - ground[2]), self._tube.promise.height_corridor_m
        self._check_way(ground, np.r_[ground[:2], start[2]])
        if height_m <= stray_m:
            raise Refused(
                f"the route starts {height_m:.2f} m above the ground here, and the vehicle may be "
                f"{stray_m:.2f} m below its plan. Raise the first waypoint."
            )
        return max(height_m, LEAST_TAKE_OFF_M)

    def _check_hover(self, reached_m: float | None) -> None:
        if self._autopilot.stock:
            self._check_way(self._anchor().state()[:3])

    def _check_wind(self, wind: Wind) -> None:
        axis = self._tube.level.axis
        if wind.size > (most := axis.slow_wind + axis.gust):
            raise Refused(
                f"a steady wind of {wind.beyond(most)} is beyond the plan's {most:g} m/s². "
                "Wait for calmer air, or plan with more slow_wind."
            )

    def _await_start(self, wind: Vector = STILL, ahead_s: float = 0.0) -> None:
        """A stock autopilot's vehicle is brought there, once it is ours."""
        if not self._autopilot.stock and (
            excess := self._controller.start_excess(self._anchor().state())
        ):
            raise Refused(f"{excess}. Put it at the first waypoint.")

    def judged(self, flight: Flight) -> tuple[Flight, dict[str, object]]:
        passage, tube, uncovered = self.manoeuvre, self._tube, self._trust.uncovered
        self._journal.recorder.note("estimate_uncovered", uncovered)
        flight = dataclasses.replace(
            flight,
            steps=passage.steps(),
            missed_deadlines=passage.missed_deadlines,
            proved_steps=passage.proved_steps,
            void=passage.void,
            unguaranteed=tuple(item.facts(tube) for item in passage.controller.stretches),
            steady_wind=(self.wind.forward, self.wind.right) if self.wind else None,
            estimate_covered=uncovered is None,
        )
        if not passage.sampled:
            return flight, {}
        achieved = Achieved.of(tube, passage.places)
        flight = dataclasses.replace(flight, **vars(achieved))
        if passage.complete:
            violation_m, completed = achieved.violation_m(tube), flight.outcome == "completed"
            stop = self.stop() if completed else None
            flight = dataclasses.replace(
                flight,
                cost=achieved.largest_deviation_m,
                worst_violation=violation_m,
                height_m=float(passage.places[-1, 2]),
                guarantee_held=completed and not (passage.void or violation_m),
                largest_after_end_m=stop.largest_m if stop else None,
            )
        return dataclasses.replace(flight, caveats=self._caveats(flight)), {}

    def _caveats(self, flight: Flight) -> tuple[str, ...]:
        sentences = [words.stretches_sentence(flight.unguaranteed)] if flight.unguaranteed else []
        if uncovered := self._trust.uncovered:
            sentences.append(f"{uncovered[0].upper()}{uncovered[1:]}.")
        if missed := self._actions.unconfirmed:
            more = f" and {len(missed) - 1} more" * (len(missed) > 1)
            sentences.append(f"The autopilot did not accept {missed[0]}{more}.")
        if (after_m := flight.largest_after_end_m) is not None:
            sentences.append(f"After the route's end it went {after_m:.2f} m until it stood still.")
        return tuple(sentences)
