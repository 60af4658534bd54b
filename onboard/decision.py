"""What the controller answers."""

from dataclasses import dataclass
from typing import Literal

from uaro.arrays import Array


@dataclass(frozen=True, eq=False)
class Decision:
    input: Array
    bound: float  # of the whole trajectory's cost, the part already flown included
    source: Literal["solver", "fallback"]
    step: int
    disturbance: Array | None  # of the step before, as measured or inferred
    residual: (
        Array | None
    )  # what of the state that disturbance leaves unexplained, or the sensor's error
    solve_s: float
    void: str | None  # why the guarantee no longer holds, from the step that broke it on
    proved: bool = False  # the policy in hand is proved to keep `bound`, from this very state


@dataclass(frozen=True, eq=False)
class Audit:
    """A finished flight, judged on the states that were measured."""

    cost: float
    worst_violation: float  # 0 if every constraint held
    disturbances: Array
    residuals: Array
    void: str | None
    held: bool  # not void, within the plan's bound, and inside the constraints
