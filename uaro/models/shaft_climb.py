"""corridor-climb in three dimensions: climb as high as possible inside a square shaft."""

from dataclasses import dataclass
from typing import Any

from uaro.models.multirotor import FORWARD, HEIGHT, RIGHT, Multirotor
from uaro.models.parameters import check_positive
from uaro.problem import Problem


@dataclass(frozen=True)
class ShaftClimb(Multirotor):
    c: float = 1.5  # half-width of the shaft, m

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "c")

    def problem(self) -> Problem:
        return self.manoeuvre(lambda x, u, w: -x[-1][HEIGHT], path_constraints=self._walls)

    def _walls(self, x: Any, u: Any) -> dict[str, Any]:
        return {"wall": [sign * x[axis] - self.c for axis in (FORWARD, RIGHT) for sign in (1, -1)]}
