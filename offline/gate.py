"""gate-dash's gate and goal, in the views of the path and in words."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from offline.maps import LIMIT
from uaro.arrays import Array
from uaro.models.multirotor import FORWARD, HEIGHT, RIGHT
from uaro.plan import Plan

GOAL = "#1d7a46"
POST_M = 0.4  # of the frame that is drawn on each side of the opening


@dataclass(frozen=True)
class Gate:
    """Each is forward, right and up, as the mission's first three states are."""

    middle: Array
    half_size: Array
    goal: Array

    @classmethod
    def of(cls, plan: Plan) -> "Gate | None":
        given = plan.parameters
        if plan.mission != "gate-dash":
            return None
        size = np.array([0.0, given["gate_width"], given["gate_height"]])
        return cls(np.array(given["gate"]), size / 2, np.array(given["goal"]))

    def clearance_m(self, states: Array) -> float:
        """From the frame, at the worst crossing of its plane: negative outside, NaN with none."""
        offsets = states[:, :3] - self.middle
        crossings = np.flatnonzero(offsets[:-1, FORWARD] * offsets[1:, FORWARD] < 0)
        before, after = offsets[crossings], offsets[crossings + 1]
        share = before[:, [FORWARD]] / (before - after)[:, [FORWARD]]
        room = self.half_size - np.abs(before + share * (after - before))
        return float(np.fmin.reduce(room[:, [RIGHT, HEIGHT]], axis=None, initial=np.nan))

    def draw(self, axes: Axes, across: int, up: int) -> None:
        shown = [across, up]
        axes.plot(*self.goal[shown], "*", color=GOAL, markersize=13, label="goal", zorder=3)
        side = np.eye(3)[across if up == FORWARD else up]
        for outward in (side, -side):
            edge = self.middle + outward * self.half_size
            post = np.array([edge, edge + POST_M * outward])
            axes.plot(
                *post[:, shown].T, color=LIMIT, linewidth=3, solid_capstyle="butt", label="gate"
            )
