"""An attempt with what it came from, and the plan that it makes."""

from dataclasses import dataclass

import numpy as np

from offline.initial.first_policy import Start, deviations
from offline.initial.optimistic import Relaxed
from offline.reduction.audit import Attempt
from offline.setting import Setting
from uaro.arrays import Array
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
    relaxed: Relaxed

    @property
    def loop(self) -> ClosedLoop:
        return self.start.reduction.reduced.loop

    def paths(self, room: Room | None = None) -> Paths:
        """As flown: the worst scenario of the cost and of each constraint, the nominal one, those
        of the relaxed problem, and those that bind. Any `room` is taken out of their sets."""
        loop, found = self.loop, self.attempt.found
        known = self.start.reduction.lessons.counterexamples
        leaders = found.table[:, : output_count(loop.model)].argmax(axis=0)
        parts = [
            found.scenarios[np.r_[leaders[COST], 0, leaders[1:]]],
            loop.layout.scenarios(self.start.optimum.paths),
            *([loop.layout.scenarios(known)] if len(known) else []),
            self.attempt.point.useful,
        ]
        scenarios = np.vstack(parts)
        if room is not None:
            scenarios[:, loop.layout.xi] /= self._widening(room)
        paths = loop.paths(Flown(self.attempt.policy), scenarios).finite()
        flat = paths.flat()
        first = np.unique((flat - flat[:1]).astype(np.float32), axis=0, return_index=True)[1]
        return paths[np.sort(first)[:KEPT_SCENARIOS]]

    def _widening(self, room: Room) -> Array:
        model = self.loop.model
        return np.concatenate([np.ones(model.nx), np.tile(1 + room.shares, model.horizon)])

    def lifted_plan(self, setting: Setting, paths: Paths, room: Room | None) -> Plan:
        attempt, relaxed = self.attempt, self.relaxed
        optimistic = relaxed.optimistic_bound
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
            # A relaxed optimum above a real bound is only a poor local one.
            optimistic_bound=optimistic
            if optimistic is None or optimistic <= attempt.bound
            else None,
            room=room,
        )
