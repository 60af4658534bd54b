"""An attempt with what it came from, and the plan that it makes."""

from dataclasses import dataclass

import numpy as np

from offline.initial.first_policy import Start, deviations
from offline.reduction.audit import Attempt
from uaro.modelling.paths import Paths
from uaro.modelling.room import Room
from uaro.plan import Plan
from uaro.worst_case.closed_loop import ClosedLoop, Flown
from uaro.worst_case.rows import COST, output_count

KEPT_SCENARIOS = 400


@dataclass(frozen=True, eq=False)
class Candidate:
    """They belong together: an attempt's scenarios are laid out for its own start's search."""

    attempt: Attempt
    start: Start

    @property
    def loop(self) -> ClosedLoop:
        return self.start.reduction.reduced.loop

    def paths(self, room: Room | None = None) -> Paths:
        """As flown: the worst scenario of the cost and of each constraint, the nominal one, those
        of the relaxed problem, and those that bind. Any `room` is taken out of their sets."""
        loop, found = self.loop, self.attempt.found
        leaders = found.table[:, : output_count(loop.model)].argmax(axis=0)
        parts = [
            found.scenarios[np.r_[leaders[COST], 0, leaders[1:]]],
            loop.layout.scenarios(self.start.optimum.paths),
            loop.layout.scenarios(self.start.relaxed.lessons.counterexamples),
            self.attempt.point.useful,
        ]
        scenarios = np.vstack(parts)
        if room is not None:
            widening = np.r_[np.ones(loop.model.nx), np.tile(1 + room.shares, loop.model.horizon)]
            scenarios[:, loop.layout.xi] /= widening
        paths = loop.paths(Flown(self.attempt.policy), scenarios).finite()
        flat = paths.flat()
        first = np.unique((flat - flat[:1]).astype(np.float32), axis=0, return_index=True)[1]
        return paths[np.sort(first)[:KEPT_SCENARIOS]]

    def lifted_plan(self, paths: Paths, room: Room | None) -> Plan:
        attempt, relaxed, setting = self.attempt, self.start.relaxed, self.start.reduction.setting
        optimistic = relaxed.optimistic_bound
        if optimistic is not None and optimistic > attempt.bound:
            optimistic = None  # it is only a poor local optimum
        return Plan(
            model=setting.model,
            policy=attempt.policy,
            method="uaro" if setting.corrects else "ro",
            bound=attempt.bound,
            scenarios=paths.ws,
            trajectories=paths.xs,
            resolution=relaxed.resolution,
            output_scales=relaxed.scaling.output_scales,
            state_sizes=deviations(setting, relaxed, paths),
            search_refuted=len(relaxed.lessons.counterexamples) > 0,
            optimistic_bound=optimistic,
            room=room,
        )
