"""Fly to a point through a rectangular gate that faces the start, and stop there."""

import math
from dataclasses import dataclass
from typing import Any

from uaro.arrays import finite_vector
from uaro.errors import BadInput
from uaro.models.multirotor import FORWARD, HEIGHT, RIGHT, Multirotor
from uaro.models.parameters import check_positive
from uaro.problem import Problem

FLARE = 0.1  # 1/m: at d from the gate's plane, the way is wider by FLARE d² on each side
CLEARANCE = 0.5  # past the gate at the end, m


def from_goal_m(cost: float) -> float:
    """Rounded up to a centimetre. A solver's tolerance may leave a cost just below zero."""
    return math.ceil(100 * math.sqrt(max(cost, 0.0))) / 100 if math.isfinite(cost) else cost


@dataclass(frozen=True)
class GateDash(Multirotor):
    horizon: int = 20
    gate: tuple[float, ...] = (2.0, 0.5, 0.5)  # its middle: forward, right and up from the start, m
    gate_width: float = 2.0  # m
    gate_height: float = 3.0  # m
    goal: tuple[float, ...] = (4.0, 0.5, 0.5)  # m

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "gate_width", "gate_height")
        gate, goal = finite_vector(self.gate, "gate", 3), finite_vector(self.goal, "goal", 3)
        if not 0 < gate[FORWARD] <= goal[FORWARD] - CLEARANCE:
            raise BadInput(
                f"the gate must be ahead of the start, and the goal at least {CLEARANCE} m beyond "
                "it. Change the first number of gate or of goal."
            )

    def problem(self) -> Problem:
        return self.manoeuvre(self._distance_squared, self._through, self._frame)

    def _distance_squared(self, x: list[Any], u: list[Any], w: list[Any]) -> Any:
        return sum((x[-1][axis] - place) ** 2 for axis, place in enumerate(self.goal))

    def _frame(self, x: Any, u: Any) -> dict[str, Any]:
        """A funnel, whose waist is the gate."""
        flare = FLARE * (x[FORWARD] - self.gate[FORWARD]) ** 2
        return {
            name: [sign * (x[axis] - self.gate[axis]) - size / 2 - flare for sign in (1, -1)]
            for name, axis, size in (
                ("gate_width", RIGHT, self.gate_width),
                ("gate_height", HEIGHT, self.gate_height),
            )
        }

    def _through(self, x: list[Any], u: list[Any], w: list[Any]) -> dict[str, Any]:
        return {"through the gate": self.gate[FORWARD] + CLEARANCE - x[-1][FORWARD]}
